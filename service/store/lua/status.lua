-- A change of status, and what it does to a job's indices, line and open calls.

local function unlist(owner, status)
  redis.call('ZREM', index(owner, status), id)
  redis.call('ZREM', FINISHED, id)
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
  if status == 'queued' or status == 'cancelled' then redis.call('HDEL', job, 'polling') end
  if status == 'queued' then line_up(now) end
  if not wants_a_run() then leave_line() end
  if not is_active(status) and status ~= 'paused' then redis.call('ZADD', FINISHED, now, id) end
  end_unattended_time()
  if not is_active(status) then
    each_open_call(function(call)
      if call.ticket and status == 'cancelled' then discard_call(call) else withdraw_offer(call) end
    end)
  end
  local event = string.format(STATUS_EVENT, status, tostring(not is_active(status)), cjson.encode(message))
  redis.call('RPUSH', events, event)
  redis.call('PUBLISH', PREFIX .. 'status', id)
end
