-- Storage format 2. This file and its neighbours are loaded as one script, called as
-- (operation, job id, arguments...). Every key starts with "cutplane:".
--
--   format                     the version of this layout
--   job:ID                     hash: status, message, progress, result, the solver's snapshot, and who runs it
--   job:ID:request             the request as JSON, with its credentials
--   job:ID:journal             list of answered calls, each {"call", "oracle", "query", "reply"}
--   job:ID:inherited           the same, copied from the job named by warm_start before this one is created.
--                              Until then it expires
--   job:ID:events              list of "KIND JSON"; an event's id is its position, from 1
--   job:ID:oracle_totals       hash of "calls:INDEX" and "microseconds:INDEX", for each oracle's answers. It lacks
--                              those that an earlier release journalled
--   job:ID:calls               hash of open calls, which outlive a run: those on a queue, and those with a ticket. From a
--                              request's first call number to {"oracle", "call", "since", "attempts", "last_error"},
--                              with "ticket", or with "queue", "lease", "taken_at" and "due", when to offer it again
--   job:ID:queries             hash from the same numbers to what was asked, and the oracle's settings then
--   job:ID:answered            bitmap of the open calls that takers have answered
--   job:ID:waiting             a JSON list of the HTTP calls that the job's run has in flight
--   job:ID:draining            exists while a stopped run still waits for answers; it expires if the run dies
--   offers:OWNER:QUEUE         sorted set of "ID:CALL", by when each may be taken. Only active jobs have any
--   discards                   list of tickets that are no longer wanted, for a worker to DELETE
--   jobs:OWNER                 sorted set of ids, in order of submission
--   jobs:OWNER:STATUS          the same for one status
--   active                     queued and running ids, by when to next make sure that the task queue has them
--   finished                   ids that may expire, by when they finished
--   idempotency:OWNER:DIGEST   the id that an Idempotency-Key made
--   submissions                how many jobs there have been
--   orders                     hash from an owner to its last job's score in jobs:OWNER, which list cursors show
--   statuses, totals, workers  hashes behind /metrics
--
-- A job's `turn` counts the tasks that it has needed, one more for each resumption or parking, and its `epoch` grows
-- each time that a worker claims it. Times are milliseconds on the server's clock.
--
-- A job that only waits for takers is parked: it is still running, but on no worker. It is woken when its journal has
-- `wake_at_length` entries. `unattended_since` and `unattended_ms` count its running time while no worker does.
--
-- The keys and fields for open calls came after the first release. Where they are absent, there is no open call.
-- So did `orders`: the first release took scores from `submissions`, and each owner's scores continue from its highest.
--
-- A Redis that is out of memory refuses a script only if its first write could grow the data. So operations that
-- must work even then (stop, release, delete) begin by removing something, and the others by adding.

local PREFIX, FORMAT = 'cutplane:', 2
local ACTIVE, FINISHED = PREFIX .. 'active', PREFIX .. 'finished'
local STATUSES, TOTALS = PREFIX .. 'statuses', PREFIX .. 'totals'
local DISCARDS = PREFIX .. 'discards'
local QUEUEING_MS = 2000 -- how long the API has to queue a job before a worker does it instead

-- The selected job's id and keys.
local id, job, request, journal, inherited, events, oracle_totals
local open_calls, queries, answered, waiting, draining

local function select_job(job_id)
  id = job_id
  job = PREFIX .. 'job:' .. job_id
  request = job .. ':request'
  journal = job .. ':journal'
  inherited = job .. ':inherited'
  events = job .. ':events'
  oracle_totals = job .. ':oracle_totals'
  open_calls = job .. ':calls'
  queries = job .. ':queries'
  answered = job .. ':answered'
  waiting = job .. ':waiting'
  draining = job .. ':draining'
end

local clock = redis.call('TIME')
local now = clock[1] * 1000 + math.floor(clock[2] / 1000)

local operations = {}

local function get(...)
  return unpack(redis.call('HMGET', job, ...))
end

-- Format 1 is read as it is. A release that knows only that could not read our snapshots, declines or open calls.
local function mark_format()
  if tonumber(redis.call('GET', PREFIX .. 'format') or 0) < FORMAT then redis.call('SET', PREFIX .. 'format', FORMAT) end
end

local function oracle_of(entry)
  return string.match(entry, '^{"call":%d+,"oracle":(%d+),')
end

local function is_active(status)
  return status == 'queued' or status == 'running'
end

local function index(owner, status)
  return PREFIX .. 'jobs:' .. owner .. (status and ':' .. status or '')
end

local function unlist(owner, status)
  redis.call('ZREM', index(owner, status), id)
  redis.call('ZREM', is_active(status) and ACTIVE or FINISHED, id)
  redis.call('HINCRBY', STATUSES, status, -1)
end

local function offers(owner, queue)
  return PREFIX .. 'offers:' .. owner .. ':' .. queue
end

local function open_call(number)
  local stored = redis.call('HGET', open_calls, number)
  return stored and cjson.decode(stored)
end

local function withdraw_offer(call)
  if call.queue then redis.call('ZREM', offers(get('owner'), call.queue), id .. ':' .. call.call) end
end

local function close_call(call)
  withdraw_offer(call)
  redis.call('HDEL', open_calls, call.call)
  redis.call('HDEL', queries, call.call)
end

-- Close a call that will get no answer, and have its oracle told if it gave a ticket.
local function discard_call(call)
  if call.ticket then
    redis.call('RPUSH', DISCARDS, string.format('{"job_id":"%s","policy":%s,"state":%s,"asked":%s}',
      id, get('policy'), cjson.encode(call), redis.call('HGET', queries, call.call)))
  end
  close_call(call)
end

local function each_open_call(action)
  for _, stored in ipairs(redis.call('HVALS', open_calls)) do action(cjson.decode(stored)) end
end

local function end_unattended_time()
  local since = get('unattended_since')
  if not since then return end
  redis.call('HDEL', job, 'unattended_since', 'wake_at_length')
  redis.call('HINCRBY', job, 'unattended_ms', math.max(0, now - since))
end

local function set_status(status, message)
  local owner, order, previous = get('owner', 'order', 'status')
  if previous then unlist(owner, previous) end
  redis.call('HSET', job, 'status', status, 'message', message, 'updated_at', now)
  redis.call('ZADD', index(owner, status), order, id)
  redis.call('HINCRBY', STATUSES, status, 1)
  if is_active(status) then
    redis.call('ZADD', ACTIVE, now + QUEUEING_MS, id)
  elseif status ~= 'paused' then
    redis.call('ZADD', FINISHED, now, id)
  end
  end_unattended_time()
  if not is_active(status) then
    each_open_call(function(call)
      if call.ticket and status == 'cancelled' then discard_call(call) else withdraw_offer(call) end
    end)
  end
  local event = string.format(
    'status {"status":"%s","done":%s,"message":%s}', status, tostring(not is_active(status)), cjson.encode(message))
  redis.call('RPUSH', events, event)
  redis.call('PUBLISH', PREFIX .. 'status', id)
end
