-- Open calls: what workers do with them, and then what takers do.

local function save_call(call)
  redis.call('HSET', open_calls, call.call, cjson.encode(call))
end

-- Save a queued call, and let it be taken once it is due.
local function schedule(call)
  save_call(call)
  local owner, status = get('owner', 'status')
  if is_active(status) then redis.call('ZADD', offers(owner, call.queue), call.due, id .. ':' .. call.call) end
end

local function announce_offers(queue)
  redis.call('PUBLISH', PREFIX .. 'offers', get('owner') .. ':' .. queue)
end

-- Calls as (state, queries, state, queries, ...). One that is open already keeps its lease, unless its queue has changed.
operations.offer = fenced(function(running, ...)
  if not running then return false end
  local given, queues = {...}, {}
  for i = 1, #given, 2 do
    local call = cjson.decode(given[i])
    if redis.call('GETBIT', answered, call.call) == 0 then
      redis.call('HSET', queries, call.call, given[i + 1])
      local earlier = open_call(call.call)
      if earlier and earlier.queue == call.queue then
        earlier.lease = call.lease
        call = earlier
      else
        if earlier then withdraw_offer(earlier) end
        call.since, call.due = now, now
      end
      schedule(call)
      if call.components then redis.call('HSETNX', job, 'components:' .. call.index, call.components) end
      queues[call.queue] = true
    end
  end
  for queue in pairs(queues) do announce_offers(queue) end
  return true
end)

-- A ticket is kept even if the job has been stopped, as an answer is.
operations.ticket = fenced(function(_, state, asked)
  local call = cjson.decode(state)
  save_call(call)
  redis.call('HSET', queries, call.call, asked)
  if get('status') == 'cancelled' then discard_call(call) end
  return true
end)

local function for_given_calls(action)
  return fenced(function(_, ...)
    for _, number in ipairs({...}) do
      local call = open_call(number)
      if call then action(call) end
    end
    return true
  end)
end

operations.close_calls = for_given_calls(close_call)
operations.discard_calls = for_given_calls(discard_call)

function operations.journal_extent()
  return {'ok', redis.call('LLEN', journal), get('journal_bytes')}
end

-- The call that has been due the longest; or else how long it is until one will be, if that is known.
-- For `grace_ms`, a lease that has run out still holds.
function operations.take(owner, queue, grace_ms)
  local offer, due = unpack(redis.call('ZRANGE', offers(owner, queue), 0, 0, 'WITHSCORES'))
  if not offer then return {'empty', false} end
  if tonumber(due) > now then return {'empty', due - now} end
  local job_id, number = string.match(offer, '(.+):(.+)')
  select_job(job_id)
  local call = open_call(number)
  if call.taken and grace_ms ~= '0' then return {'empty', tonumber(grace_ms)} end
  if call.taken then call.last_error = 'its taker neither answered nor renewed the lease before it ran out' end
  call.taken = true
  call.taken_at = now
  call.attempts = call.attempts + 1
  call.due = now + call.lease
  schedule(call)
  return {'ok', id, redis.call('HGET', queries, number)}
end

-- A taker's operation on one call. `queue` is the only one that the taker may use, or empty for any of the owner's.
local function by_taker(operation)
  return owned(function(_, queue, number, ...)
    local call = open_call(number)
    if not call and redis.call('GETBIT', answered, number) == 1 then return {'answered'} end
    if not call or not call.queue or (queue ~= '' and queue ~= call.queue) then return {'no_call'} end
    return operation(call, ...)
  end)
end

-- Update `oracle_calls` for a job whose run will not, because the job is parked or about to fail.
-- This edits the JSON as text, because cjson would round the bounds.
local function count_calls()
  local length = redis.call('LLEN', journal)
  local progress = string.gsub(get('progress'), '"oracle_calls":%d+', '"oracle_calls":' .. length)
  redis.call('HSET', job, 'progress', progress, 'updated_at', now)
  return length
end

operations.asked = by_taker(function(call)
  return {'ok', redis.call('HGET', queries, call.call), get('components:' .. call.index, 'needs')}
end)

-- `components` is how many the function has in these answers, or empty. Two takers may race to be the first to say.
operations.answer = by_taker(function(call, components, lines, staged)
  if not is_whole(staged) then return {'interrupted'} end
  if components ~= '' then
    local field = 'components:' .. call.index
    if (get(field) or components) ~= components then return {'stale'} end
    redis.call('HSET', job, field, components)
  end
  local milliseconds = math.max(0, now - (call.taken_at or call.since))
  append_to_journal(lines, string.format('%d', 1000 * milliseconds))
  commit(staged)
  redis.call('SETBIT', answered, call.call, 1)
  close_call(call)
  redis.call('PUBLISH', PREFIX .. 'answers:' .. id, '')
  local wake_at_length = get('wake_at_length')
  if wake_at_length and count_calls() >= tonumber(wake_at_length) then
    redis.call('HDEL', job, 'wake_at_length')
    line_up(now)
  end
  return {'ok'}
end)

operations.renew = by_taker(function(call)
  if call.taken then
    call.due = now + call.lease
    schedule(call)
  end
  return {'ok'}
end)

-- The taker has no answer. With a `failure` the job fails, and otherwise the call is offered again after `delay_ms`.
operations.give_back = by_taker(function(call, reason, delay_ms, failure)
  call.taken = nil
  call.last_error = reason
  call.due = now + delay_ms
  schedule(call)
  if failure ~= '' and is_active(get('status')) then
    count_calls()
    set_status('failed', failure)
  end
  announce_offers(call.queue)
  return {'ok'}
end)
