-- Which job runs next. A job waits in the line for its owner and its needs until a worker with a place assigns it a
-- task. Workers of format 2 know no lines: they look only at `active`, where a job stays while they could run it.

local FORMAT_NEED = 'format ' .. FORMAT
local QUEUEING_MS = 2000 -- how long a worker has to queue a task before another does it instead
local RECHECK_MS = 300000 -- how often to make sure that an assigned job still has its task
local MOST_CHECKS_AT_ONCE = 100
local ABILITY_MS = 5000 -- how long a worker's report of its abilities lasts
local FULL_MS = 200 -- if a job has been due for this long, no worker has a free place for it

local function line(owner, needs)
  return PREFIX .. 'line:' .. owner .. ':' .. needs
end

local function lacking(needs, has)
  local lacked = {}
  for need in string.gmatch(needs, '[^,]+') do
    if not has(need) then lacked[#lacked + 1] = need end
  end
  return lacked
end

-- A test for the abilities in a list with commas.
local function among(abilities)
  return function(need) return string.find(',' .. abilities .. ',', ',' .. need .. ',', 1, true) end
end

local function some_worker_has(need)
  return tonumber(redis.call('HGET', ABILITIES, need) or 0) > now
end

local function leave_line()
  local owner, needs = get('owner', 'needs')
  if needs then redis.call('ZREM', line(owner, needs), id) end
  redis.call('ZREM', ASSIGNED, id)
  redis.call('ZREM', ACTIVE, id)
end

local function set_turn(turn)
  redis.call('HSET', job, 'turn', (get('needs') and '0' or '') .. tonumber(turn))
end

local function is_turn(turn)
  return tonumber(get('turn') or -1) == tonumber(turn)
end

local function stored_request()
  return get('needs') and redis.call('LINDEX', request, 0) or redis.call('GET', request)
end

local function set_request(body)
  redis.call('UNLINK', request)
  redis.call(get('needs') and 'RPUSH' or 'SET', request, body)
end

-- Bring the job to this format, and say what else it needs. This takes it out of its line.
local function set_needs(others)
  local body = not get('needs') and stored_request()
  leave_line()
  redis.call('HSET', job, 'needs', others == '' and FORMAT_NEED or FORMAT_NEED .. ',' .. others)
  if body then set_request(body) end
  set_turn(get('turn'))
  mark_format(FORMAT)
end

local function upgrade()
  if not get('needs') then set_needs('') end
end

local function line_up(due)
  if some_worker_has(FORMAT_NEED) then upgrade() end
  leave_line()
  local owner, needs = get('owner', 'needs')
  if not needs then return redis.call('ZADD', ACTIVE, due, id) end
  redis.call('ZADD', line(owner, needs), due, id)
  redis.call('SADD', LINES, owner .. ':' .. needs)
  if due <= now then redis.call('PUBLISH', PREFIX .. 'lines', '') end
end

local function mark_assigned()
  leave_line()
  redis.call('ZADD', ASSIGNED, now + QUEUEING_MS, id)
end

-- A stopped job still runs if it has tickets to collect.
local function wants_a_run()
  return is_active(get('status')) or get('polling')
end

-- Since when the job has been due, and the needs that no worker has; or false if that is not what it waits for.
local function unmet_needs()
  local owner, needs = get('owner', 'needs')
  local due = needs and redis.call('ZSCORE', line(owner, needs), id)
  local unmet = due and tonumber(due) <= now and lacking(needs, some_worker_has)
  return unmet and #unmet > 0 and {due, unmet} or false
end

function operations.report_abilities(abilities)
  for ability in string.gmatch(abilities, '[^,]+') do redis.call('HSET', ABILITIES, ability, now + ABILITY_MS) end
  return {'ok'}
end

-- The lines whose jobs a worker with these abilities can run.
local function open_lines(abilities)
  local open = {}
  for _, name in ipairs(redis.call('SMEMBERS', LINES)) do
    local owner, needs = string.match(name, '([^:]*):(.*)')
    if redis.call('EXISTS', line(owner, needs)) == 0 then
      redis.call('SREM', LINES, name)
    elseif #lacking(needs, among(abilities)) == 0 then
      open[#open + 1] = {owner = owner, key = line(owner, needs)}
    end
  end
  return open
end

-- Of the jobs that are due, the oldest one of an owner who holds the fewest places.
local function fairest(lines, held)
  local best
  for _, each in ipairs(lines) do
    local job_id, due = unpack(redis.call('ZRANGEBYSCORE', each.key, '-inf', now, 'WITHSCORES', 'LIMIT', 0, 1))
    local first = job_id and {id = job_id, due = tonumber(due), line = each, places = held[each.owner] or 0}
    if first and (not best or first.places < best.places or (first.places == best.places and first.due < best.due)) then
      best = first
    end
  end
  return best
end

local function equal_share(places, held, owner)
  local owners = held[owner] and 0 or 1
  for _ in pairs(held) do owners = owners + 1 end
  return math.max(1, math.floor(places / owners))
end

-- Choose jobs for a worker's `free` places, as (id, turn, owner), and count the due jobs that are left.
-- `held` is a JSON object: how many of the worker's places each owner has. A full worker gives its number of `places`,
-- and is then also assigned the jobs of any owner who has less than an equal share of them.
function operations.assign(abilities, held, free, places)
  held, free, places = cjson.decode(held), tonumber(free), tonumber(places)
  local lines, chosen, left = open_lines(abilities), {}, 0
  for first in function() return fairest(lines, held) end do
    local owner = first.line.owner
    local is_owed = places > 0 and first.due <= now - FULL_MS and first.places < equal_share(places, held, owner)
    if #chosen >= free and not is_owed then break end
    redis.call('ZREM', first.line.key, first.id)
    select_job(first.id)
    if wants_a_run() then -- an API of format 2 stops or deletes a job without taking it out of its line
      mark_assigned()
      held[owner] = first.places + 1
      chosen[#chosen + 1] = {id, get('turn'), owner}
    end
  end
  for _, each in ipairs(lines) do left = left + redis.call('ZCOUNT', each.key, '-inf', now) end
  return {'ok', chosen, left}
end

local function due_in(key)
  return redis.call('ZRANGEBYSCORE', key, '-inf', now, 'LIMIT', 0, MOST_CHECKS_AT_ONCE)
end

-- Assigned jobs, as (id, turn, owner), whose place in the task queue is due to be checked.
function operations.unchecked()
  local due = {}
  for _, job_id in ipairs(due_in(ASSIGNED)) do
    select_job(job_id)
    if wants_a_run() then due[#due + 1] = {id, get('turn', 'owner')} else redis.call('ZREM', ASSIGNED, id) end
  end
  return {'ok', due}
end

function operations.checked(turn)
  if is_turn(turn) then redis.call('ZADD', get('needs') and ASSIGNED or ACTIVE, 'XX', now + RECHECK_MS, id) end
  return {'ok'}
end

-- Line up some of the jobs that are due in `active`. One that a worker of format 2 holds must wait for that worker's
-- lease to end, so those are returned as (id, turn). Also says whether any was due.
function operations.adopt_due()
  local due, held = due_in(ACTIVE), {}
  for _, job_id in ipairs(due) do
    select_job(job_id)
    if get('held') and not get('needs') then
      held[#held + 1] = {id, get('turn')}
    else
      local since = tonumber(redis.call('ZSCORE', ACTIVE, id))
      upgrade()
      line_up(since)
    end
  end
  return {'ok', held, #due > 0}
end

-- The job's task in the queue of format 2 has come to us, so no worker of that format has the job any more.
function operations.adopt(turn)
  if is_active(get('status')) and is_turn(turn) and not get('needs') then
    upgrade()
    line_up(now)
  end
  return {'ok'}
end
