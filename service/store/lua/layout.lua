-- Storage format 3. This file and its neighbours are loaded as one script, called as
-- (operation, job id, arguments...). Every key starts with "cutplane:".
--
--   format                     the latest format of any job here
--   job:ID                     hash: status, message, progress, result, the solver's snapshot, and who runs it
--   job:ID:request             a list of one item: the request as JSON, with its credentials and without its defaults
--   job:ID:journal             list of answered calls, each {"call", "oracle", "query", "reply"}
--   job:ID:inherited           the same, copied from the job named by warm_start before this one is created.
--                              Until then it expires
--   job:ID:value:NAME          a large request, snapshot or reply, for which those hold a reference (see values.lua)
--   job:ID:values              set of those names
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
--   line:OWNER:NEEDS           sorted set of the ids that wait for a worker, by when each is due
--   lines                      set of "OWNER:NEEDS", for every line that may have a job
--   assigned                   ids that have left their lines, by when to next make sure that the task queue has them
--   abilities                  hash from what jobs may need to the time until which a worker is known to have it
--   active                     queued and running ids of format 2, by when to next make sure that they have a task
--   finished                   ids that may expire, by when they finished
--   idempotency:OWNER:DIGEST   the id that an Idempotency-Key made
--   submissions                how many jobs there have been
--   orders                     hash from an owner to its last job's score in jobs:OWNER, which list cursors show
--   statuses, totals, workers  hashes behind /metrics
--
-- A job's `turn` counts the tasks that it has needed, one more each time that it lines up again, and its `epoch` grows
-- each time that a worker claims it. Times are milliseconds on the server's clock.
--
-- A job that only waits for takers or tickets is parked: it is still running, but on no worker. It is woken when its
-- journal has `wake_at_length` entries, or when it is due. If it has `polling`, that is only to poll its tickets.
-- `unattended_since` and `unattended_ms` count its running time while no worker does.
--
-- `needs` lists, with commas, what a worker must have to run the job: its format, and whatever its request uses that
-- format 2 lacked. A job without `needs` is in format 1 or 2, and is upgraded as it lines up or is claimed. Until then
-- its request is a string, its `turn` has no leading zero, and it has no large values. Running processes of format 2
-- check no version, and the first two differences stop them: their workers find an upgraded job's turn over, and their
-- APIs can neither read its request nor resume it.
--
-- The keys and fields for open calls came after the first release. Where they are absent, there is no open call.
-- So did `orders`: the first release took scores from `submissions`, and each owner's scores continue from its highest.
--
-- A Redis that is out of memory refuses a script only if its first write could grow the data. So operations that
-- must work even then (stop, release, delete) begin by removing something, and the others by adding.

local PREFIX, FORMAT = 'cutplane:', 3
local ACTIVE, FINISHED = PREFIX .. 'active', PREFIX .. 'finished'
local STATUSES, TOTALS = PREFIX .. 'statuses', PREFIX .. 'totals'
local DISCARDS = PREFIX .. 'discards'
local LINES, ASSIGNED, ABILITIES = PREFIX .. 'lines', PREFIX .. 'assigned', PREFIX .. 'abilities'
local STATUS_EVENT = 'status {"status":"%s","done":%s,"message":%s}'

-- The selected job's id and keys.
local id, job, request, journal, inherited, values, events, oracle_totals
local open_calls, queries, answered, waiting, draining

local function select_job(job_id)
  id = job_id
  job = PREFIX .. 'job:' .. job_id
  request = job .. ':request'
  journal = job .. ':journal'
  inherited = job .. ':inherited'
  values = job .. ':values'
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

local function index(owner, status)
  return PREFIX .. 'jobs:' .. owner .. (status and ':' .. status or '')
end

-- A release refuses to start on a later format than its own.
local function mark_format(format)
  if tonumber(redis.call('GET', PREFIX .. 'format') or 0) < format then redis.call('SET', PREFIX .. 'format', format) end
end

local function oracle_of(entry)
  return string.match(entry, '^{"call":%d+,"oracle":(%d+),')
end

local function is_active(status)
  return status == 'queued' or status == 'running'
end
