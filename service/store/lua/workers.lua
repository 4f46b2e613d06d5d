-- What workers do. A claim starts a new epoch, and a write from any other epoch is refused: a worker that was frozen
-- past its lease wakes up unable to change anything.
--
-- `held` is set from a claim to its release, so a claim that finds it set knows that the last worker died.

-- A stopped run still journals the answers to its calls in flight, and the next claim waits for that.
local NOTICE_MS = 1000 -- after a resume, how long the stopped run has to say that it is draining
local DRAINING_MS = 5000 -- how long that report lasts; also its time to report, if it is known to have a slow call

function operations.claim(turn, abilities, most_crashes, crash_message)
  if not wants_a_run() or not is_turn(turn) then return {'over'} end
  if #lacking(get('needs') or '', among(abilities)) > 0 then
    set_turn(turn + 1)
    line_up(now)
    return {'over'}
  end
  local status, held, crashes, calls_at_claim, updated_at, polling =
    get('status', 'held', 'crashes', 'calls_at_claim', 'updated_at', 'polling')
  if held and redis.call('EXISTS', draining) == 1 then
    if status == 'queued' then
      set_status('running', 'running')
      redis.call('HSET', job, 'unattended_since', now)
    end
    return {'draining'}
  end
  local notice = redis.call('EXISTS', waiting) == 1 and DRAINING_MS or NOTICE_MS
  if held and status == 'queued' and math.abs(now - updated_at) < notice then return {'early'} end

  -- Not a plain count: after a failover that lost a claim, the next would be given the same epoch.
  local epoch = math.max(get('epoch') + 1, now)
  redis.call('HSET', job, 'epoch', epoch)
  upgrade()
  mark_assigned()
  redis.call('HDEL', job, 'polling')
  local calls = redis.call('LLEN', journal)
  crashes = tonumber(crashes)
  if calls > tonumber(calls_at_claim or 0) then crashes = 0 end
  if held then crashes = crashes + 1 end
  if crashes >= tonumber(most_crashes) then
    redis.call('HDEL', job, 'held')
    set_status('failed', crash_message)
    return {'failed'}
  end
  if held then redis.call('HINCRBY', TOTALS, 'takeovers', 1) end
  redis.call('HSET', job, 'held', 1, 'held_turn', turn, 'serial', 0, 'crashes', crashes, 'calls_at_claim', calls)
  redis.call('DEL', waiting)
  if status == 'queued' then set_status('running', 'running') end
  end_unattended_time()
  local unattended_ms = tonumber(get('unattended_ms') or 0)
  if is_active(status) then redis.call('HDEL', job, 'unattended_ms') end -- a stopped job's run can't store the time
  local open = {}
  for i, number in ipairs(redis.call('HKEYS', open_calls)) do
    open[i] = {redis.call('HGET', open_calls, number), redis.call('HGET', queries, number)}
  end
  return {'ok', epoch, crashes, calls, redis.call('LLEN', inherited), unattended_ms, open, polling, stored_request(),
    get('owner', 'policy', 'progress', 'snapshot', 'journal_bytes')}
end

-- What a claim that is kept waiting needs to tell when the job's time is up.
function operations.time_used()
  return {'ok', stored_request(), get('progress', 'unattended_ms')}
end

local function is_wanted(turn)
  return is_active(get('status')) and is_turn(turn)
end

function operations.is_over(turn)
  return {'ok', not is_wanted(turn)}
end

function operations.out_of_time(turn, message)
  if is_wanted(turn) then set_status('limit_reached', message) end
  return {'ok'}
end

-- Whether the job is in the turn for which it was last claimed.
local function is_held_turn()
  return is_turn(get('held_turn'))
end

local function is_running()
  return get('status') == 'running' and is_held_turn()
end

-- A run numbers the writes that change something, so one that is sent again after a lost acknowledgement is applied
-- once. The reply has the number of the last one applied.
--
-- If an earlier write is missing, or some of the `calls` that the run has read from the journal, a failover has lost
-- them. The run is then treated as stopped: its answers are kept, but nothing that it derived, and the job runs again.
-- A write whose `staged` value is not whole must be staged and sent again.
local function fenced(write)
  return function(epoch, serial, calls, staged, ...)
    local current, written = get('epoch', 'serial')
    if current ~= epoch then return {'superseded', 0} end
    serial, written = tonumber(serial), tonumber(written)
    local gap = serial > written + 1 or redis.call('LLEN', journal) < tonumber(calls)
    if gap then redis.call('HDEL', job, 'held_turn') end
    if serial <= written and not gap then return {'ok', serial} end
    if serial > written and not is_whole(staged) then return {'interrupted', written} end
    local running = is_running()
    if serial > written and write(running, ...) then
      redis.call('HSET', job, 'serial', serial)
      commit(staged)
      written = serial
    end
    if gap then return {'gap', written} end
    return {running and 'ok' or 'stop', written}
  end
end

-- The lines answer one request, so they are all from one oracle. It took `microseconds`, if that is known.
local function append_to_journal(lines, microseconds)
  local count, bytes = 0, 0
  for line in string.gmatch(lines, '[^\n]+') do
    redis.call('RPUSH', journal, line)
    count, bytes = count + 1, bytes + size_of(line)
  end
  redis.call('HINCRBY', job, 'journal_bytes', bytes)
  redis.call('HINCRBY', TOTALS, 'oracle_calls', count)
  local oracle = oracle_of(lines)
  if not oracle then return end
  redis.call('HINCRBY', oracle_totals, 'calls:' .. oracle, count)
  if microseconds then redis.call('HINCRBY', oracle_totals, 'microseconds:' .. oracle, microseconds) end
end

-- Answers are costly, so they are kept even if the job has been stopped.
-- `ticketed` is the open call that they close, or empty.
operations.journal = fenced(function(_, lines, ticketed, microseconds)
  append_to_journal(lines, microseconds)
  local call = ticketed and ticketed ~= '' and open_call(ticketed)
  if call then close_call(call) end
  return true
end)

-- What a caller sees changes only while the job is running. An empty argument means no change.
operations.advance = fenced(function(
  running, progress, snapshot, result, event, announce, oracle_us, solver_us, status, message
)
  if not running then return false end
  redis.call('HSET', job, 'progress', progress, 'updated_at', now)
  if snapshot ~= '' then
    remove_referenced(get('snapshot'))
    redis.call('HSET', job, 'snapshot', snapshot)
  end
  if result ~= '' then redis.call('HSET', job, 'result', result) end
  redis.call('HINCRBY', TOTALS, 'oracle_microseconds', oracle_us)
  redis.call('HINCRBY', TOTALS, 'solver_microseconds', solver_us)
  if event ~= '' then redis.call('RPUSH', events, 'bounds ' .. event) end
  if announce == '1' then redis.call('PUBLISH', PREFIX .. 'bounds', id) end
  if status ~= '' then set_status(status, message) end
  return true
end)

-- Writes nothing, and tells a run whether the job is still its own.
operations.confirm = fenced(function() end)

-- A run says which HTTP calls it has in flight, and whether it is draining. It learns what has become of its job.
function operations.report_calls(epoch, calls, is_draining, known_turn)
  local current, held, status, turn = get('epoch', 'held', 'status', 'turn')
  if current ~= epoch or not held then return {'gone'} end
  if is_draining == '1' then redis.call('SET', draining, 1, 'PX', DRAINING_MS) end
  if calls == '[]' then
    redis.call('DEL', waiting)
  elseif calls ~= redis.call('GET', waiting) then
    redis.call('SET', waiting, calls)
  end
  return {'ok', status, turn, not is_turn(known_turn) and stored_request()}
end

-- The run has found that the job needs more than was recorded.
operations.set_needs = fenced(function(running, needs)
  if running then set_needs(needs) end
  return running
end)

-- Release a job until its journal has `length` entries, or for `wake_ms`. If it has tickets, it is woken with
-- `polling` set, unless `has_more_to_ask`. A stopped job is parked too, for `poll_ms`, since it still collects them.
operations.park = fenced(function(running, length, wake_ms, polling, poll_ms, has_more_to_ask)
  local collecting = not running and polling ~= '' and is_held_turn() and get('status') ~= 'cancelled'
  if not (running or collecting) or redis.call('LLEN', journal) >= tonumber(length) then return false end
  set_turn(get('turn') + 1)
  redis.call('HDEL', job, 'held')
  if running then redis.call('HSET', job, 'wake_at_length', length, 'unattended_since', now) end
  if collecting or (polling ~= '' and has_more_to_ask == '0') then redis.call('HSET', job, 'polling', polling) end
  line_up(now + (running and wake_ms or poll_ms))
  return true
end)

-- The verdict says what becomes of the run's task: it is over, another worker has taken it, or it must run again.
function operations.release(turn, epoch, crashed)
  local wanted = is_wanted(turn)
  if get('epoch') ~= epoch then return {wanted and 'taken' or 'over'} end
  if crashed == '1' then return {wanted and 'again' or 'over'} end
  redis.call('HDEL', job, 'held')
  redis.call('DEL', waiting, draining)
  if wanted then
    set_turn(turn + 1)
    set_status('queued', WAITING)
  end
  return {'over'}
end

-- Of the runs given as (id, epoch, id, epoch, ...), the positions of those that should stop.
function operations.stopped(...)
  local runs, positions = {...}, {}
  for i = 1, #runs, 2 do
    select_job(runs[i])
    if not is_running() or get('epoch') ~= runs[i + 1] then positions[#positions + 1] = (i - 1) / 2 end
  end
  return {'ok', positions}
end
