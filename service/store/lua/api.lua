-- The API's operations. Each replies with a verdict, which is a word such as 'ok' or 'missing', and then its values.

local WAITING = 'waiting for a worker'
local MOST_ENTRIES_A_FETCH = 256
local FETCHES_A_PAGE = 4 -- a call may be huge, so a page is fetched in parts, and ends once it is large enough
local OPEN_CALL_BYTES = 150 -- about what one open call adds to a job's view
local OPEN_CALLS_FIELD, IN_FLIGHT_FIELD, UNMET_NEEDS_FIELD = 11, 12, 13 -- positions in a view

-- Select a job. Returns its fields, then what it waits for: its open calls, those that its run has in flight, and a
-- worker that can run it. A job that is done never changes, so it shows none of these.
local function view(job_id)
  select_job(job_id)
  local fields = {get(
    'id', 'name', 'method', 'status', 'message', 'created_at', 'updated_at', 'progress', 'result', 'warnings')}
  local active = is_active(get('status'))
  fields[OPEN_CALLS_FIELD] = active and redis.call('HVALS', open_calls) or {}
  fields[IN_FLIGHT_FIELD] = active and redis.call('GET', waiting)
  fields[UNMET_NEEDS_FIELD] = active and unmet_needs()
  return fields
end

-- Wrap an operation so that another owner's job looks like a missing one.
local function owned(operation)
  return function(owner, ...)
    if get('owner') ~= owner then return {'missing'} end
    return operation(owner, ...)
  end
end

local function at_limit(owner, max_active)
  local active = redis.call('ZCARD', index(owner, 'queued')) + redis.call('ZCARD', index(owner, 'running'))
  return active >= tonumber(max_active)
end

-- Entries of the selected job's list from position `first`, up to a count and about a number of bytes; and its length.
local function page(list, first, count, budget)
  local key = job .. ':' .. list
  local total = redis.call('LLEN', key)
  local last = math.min(total, first + count)
  local step = MOST_ENTRIES_A_FETCH
  if list ~= 'events' and total > 0 then
    local calls = redis.call('LLEN', journal) + redis.call('LLEN', inherited)
    local mean_bytes = get('journal_bytes') / calls
    step = math.min(step, math.ceil(budget / FETCHES_A_PAGE / mean_bytes))
  end
  local entries, bytes = {}, 0
  for start = tonumber(first), last - 1, step do
    for _, entry in ipairs(redis.call('LRANGE', key, start, math.min(start + step, last) - 1)) do
      entries[#entries + 1] = entry
      bytes = bytes + size_of(entry)
      if bytes > tonumber(budget) then return entries, total end
    end
  end
  return entries, total
end

-- Each owner has its own count, so that a list's cursor says nothing of other owners.
local function next_order(owner)
  local highest = redis.call('ZRANGE', index(owner), -1, -1, 'WITHSCORES')[2] or 0
  local order = math.max(highest, redis.call('HGET', PREFIX .. 'orders', owner) or 0) + 1
  redis.call('HSET', PREFIX .. 'orders', owner, order)
  return order
end

local function remove()
  local owner, status, idempotency = get('owner', 'status', 'idempotency')
  redis.call('UNLINK', request, journal, inherited, events, answered, waiting, draining, oracle_totals)
  remove_values()
  leave_line()
  each_open_call(discard_call)
  redis.call('UNLINK', job)
  if idempotency then redis.call('DEL', idempotency) end
  redis.call('ZREM', index(owner), id)
  unlist(owner, status)
  redis.call('PUBLISH', PREFIX .. 'status', id)
end

local function idempotency_key(owner, digest)
  return digest ~= '' and PREFIX .. 'idempotency:' .. owner .. ':' .. digest
end

-- 'new' if a job may be created. Otherwise the job that this request has made already, or a refusal.
function operations.admit(owner, max_active, digest, fingerprint)
  local idempotency = idempotency_key(owner, digest)
  local earlier = idempotency and redis.call('GET', idempotency) or id
  local its_fingerprint = redis.call('HGET', PREFIX .. 'job:' .. earlier, 'fingerprint')
  if its_fingerprint then return its_fingerprint == fingerprint and {'ok', view(earlier)} or {'reused'} end
  return {at_limit(owner, max_active) and 'too_many' or 'new'}
end

-- Copy a page of this job's list to the inherited calls of a job that is yet to be created, and has `copied` of them.
-- `skipped` is a JSON object whose keys are the oracles to leave out.
operations.copy_calls = owned(function(_, target, copied, skipped, list, first, count, budget)
  local entries, source = page(list, first, count, budget), job
  select_job(target)
  if #entries == 0 or redis.call('LLEN', inherited) ~= tonumber(copied) then return {'interrupted'} end
  skipped = cjson.decode(skipped)
  local kept, bytes = {}, 0
  for _, entry in ipairs(entries) do
    if not skipped[oracle_of(entry)] then
      kept[#kept + 1] = entry
      bytes = bytes + size_of(entry)
      local name = reference(entry)
      if name and redis.call('COPY', source .. ':value:' .. name, value_key(name)) == 1 then hold_for_now(name) end
    end
  end
  if #kept > 0 then redis.call('RPUSH', inherited, unpack(kept)) end
  redis.call('PEXPIRE', inherited, STAGED_LIFE_MS)
  return {'ok', #entries, #kept, bytes}
end)

function operations.discard_copy()
  if redis.call('EXISTS', job) == 0 then
    redis.call('UNLINK', inherited)
    remove_values()
  end
  return {'ok'}
end

function operations.create(
  owner, max_active, digest, fingerprint, name, policy, warnings, method, needs, body, staged, copied, copied_bytes
)
  local admission = operations.admit(owner, max_active, digest, fingerprint)
  if admission[1] ~= 'new' then return admission end
  if redis.call('LLEN', inherited) ~= tonumber(copied) or not is_whole(staged) then return {'interrupted'} end
  local large_values = redis.call('SMEMBERS', values)
  for _, value in ipairs(large_values) do
    if not is_whole(value) then return {'interrupted'} end
  end
  redis.call('PUBLISH', PREFIX .. 'status', id) -- if an ACL forbids this, fail before anything is stored

  local idempotency = idempotency_key(owner, digest)
  local order = next_order(owner)
  redis.call('INCR', PREFIX .. 'submissions')
  mark_format(2)
  redis.call('HSET', job, 'id', id, 'owner', owner, 'order', order, 'name', name, 'method', method, 'policy', policy,
    'fingerprint', fingerprint, 'created_at', now, 'turn', 0, 'epoch', 0, 'crashes', 0, 'journal_bytes', copied_bytes,
    'warnings', warnings)
  set_request(body)
  if needs ~= '' or #large_values > 0 then set_needs(needs) end
  redis.call('ZADD', index(owner), order, id)
  if idempotency then
    redis.call('SET', idempotency, id)
    redis.call('HSET', job, 'idempotency', idempotency)
  end
  redis.call('PERSIST', inherited)
  redis.call('PERSIST', values)
  for _, value in ipairs(large_values) do commit(value) end
  set_status('queued', WAITING)
  return {'ok', view(id)}
end

operations.view = owned(function()
  return {'ok', view(id)}
end)

-- The request and snapshot, with the lengths of the lists at the same instant.
operations.contents = owned(function(_, with_snapshot)
  return {'ok', get('turn'), get('needs'), stored_request(), with_snapshot == '1' and get('snapshot'),
    redis.call('LLEN', journal), redis.call('LLEN', inherited), get('journal_bytes')}
end)

operations.read = owned(function(_, ...)
  local entries, total = page(...)
  return {'ok', entries, total, get('status')}
end)

operations.oracle_totals = owned(function()
  return {'ok', redis.call('HGETALL', oracle_totals)}
end)

-- The id and order of the owner's jobs whose order of submission is less than `before`, newest first.
-- `statuses` has commas between them, and is empty for any status.
local function jobs_before(owner, statuses, before, count)
  local keys, jobs = {}, {}
  for status in string.gmatch(statuses, '[^,]+') do keys[#keys + 1] = index(owner, status) end
  for _, key in ipairs(#keys > 0 and keys or {index(owner)}) do
    local found = redis.call('ZREVRANGEBYSCORE', key, '(' .. before, '-inf', 'WITHSCORES', 'LIMIT', 0, count)
    for i = 1, #found, 2 do jobs[#jobs + 1] = {id = found[i], order = found[i + 1]} end
  end
  table.sort(jobs, function(a, b) return tonumber(a.order) > tonumber(b.order) end)
  return {unpack(jobs, 1, math.min(#jobs, tonumber(count)))}
end

-- The id, name and order of each of those jobs. Python does the searching, because Lua knows only ASCII's cases.
function operations.names(owner, statuses, before, count)
  local rows = {}
  for i, found in ipairs(jobs_before(owner, statuses, before, count)) do
    rows[i] = {found.id, redis.call('HGET', PREFIX .. 'job:' .. found.id, 'name'), found.order}
  end
  return {'ok', rows}
end

-- Views of the owner's jobs that came before the cursor `before`, newest first; and the next page's cursor.
function operations.list(owner, statuses, before, count, budget)
  local found = jobs_before(owner, statuses, before, count + 1)
  local views, bytes = {}, 0
  for i = 1, #found do
    if #views == tonumber(count) or bytes > tonumber(budget) then return {'ok', views, found[i - 1].order} end
    views[i] = view(found[i].id)
    bytes = bytes + redis.call('HSTRLEN', job, 'result') + OPEN_CALL_BYTES * #views[i][OPEN_CALLS_FIELD]
  end
  return {'ok', views, false}
end

operations.stop = owned(function(_, status, message)
  local current = get('status')
  if is_active(current) or (current == 'paused' and status == 'cancelled') then
    set_status(status, message)
  elseif current ~= status then
    return {'conflict', current}
  end
  return {'ok', view(id)}
end)

-- `body` replaces the request. It was derived from the request of `turn`, so a later turn makes it stale.
operations.resume = owned(function(owner, max_active, policy, turn, method, needs, body, staged)
  local status = get('status')
  if is_active(status) then
    return body == '' and {'ok', view(id)} or {'conflict', status}
  end
  if body ~= '' and not is_turn(turn) then return {'stale'} end
  if at_limit(owner, max_active) then return {'too_many'} end
  if not is_whole(staged) then return {'interrupted'} end
  set_turn(get('turn') + 1)
  redis.call('HSET', job, 'policy', policy, 'crashes', 0)
  if body ~= '' then
    remove_referenced(stored_request())
    set_request(body)
    commit(staged)
    if needs ~= '' or staged ~= '' or get('needs') then set_needs(needs) end
    redis.call('HSET', job, 'method', method)
  end
  set_status('queued', WAITING)
  return {'ok', view(id)}
end)

operations.delete = owned(function()
  remove()
  return {'ok'}
end)

-- Remove the job that finished first, if that was more than `age` ago.
function operations.expire(age)
  local oldest = redis.call('ZRANGEBYSCORE', FINISHED, '-inf', now - age, 'LIMIT', 0, 1)[1]
  if not oldest then return {'ok', false} end
  select_job(oldest)
  remove()
  return {'ok', id}
end
