-- Reading many jobs at once. This makes a script of its own with layout.lua, so that it adds nothing to a run's writes.

local MOST_UNREAD = 500 -- a reader that is further behind than this skips to a job's latest events

-- The order of the owner's newest job.
function operations.newest(owner)
  return {'ok', redis.call('ZRANGE', index(owner), -1, -1, 'WITHSCORES')[2] or 0}
end

-- As (id, order, id, order, ...), the owner's jobs whose order of submission is greater than `order`, oldest first.
function operations.jobs_after(owner, order, count)
  return {'ok', redis.call('ZRANGEBYSCORE', index(owner), '(' .. order, '+inf', 'WITHSCORES', 'LIMIT', 0, count)}
end

-- The last `status` event may be far back, but the job's own fields say the same.
local function latest_events(total)
  local status, message = get('status', 'message')
  local status_event = string.format(STATUS_EVENT, status, tostring(not is_active(status)), cjson.encode(message))
  for position = -1, -total, -1 do
    local event = redis.call('LINDEX', events, position)
    if string.find(event, '^bounds ') then return {event, status_event} end
  end
  return {status_event}
end

-- Jobs are given as (id, read, id, read, ...), where `read` counts the events that the reader has had, or is empty if
-- it has had none. Such a job is read from its start if its order is greater than `newest`.
-- Replies with a row for each job that is the owner's.
function operations.unread(owner, newest, ...)
  local given, rows = {...}, {}
  for i = 1, #given, 2 do
    select_job(given[i])
    local its_owner, order, status, updated_at = get('owner', 'order', 'status', 'updated_at')
    if its_owner == owner then
      local total = redis.call('LLEN', events)
      local read = tonumber(given[i + 1]) or (tonumber(order) > tonumber(newest) and 0)
      local keeps_up = read and read <= total and total - read <= MOST_UNREAD
      local unread = keeps_up and redis.call('LRANGE', events, read, -1) or latest_events(total)
      rows[#rows + 1] = {id, unread, total, status, updated_at}
    end
  end
  return {'ok', rows}
end

-- The open calls of the owner's active jobs, and the time.
function operations.open_calls(owner)
  local calls = {}
  for _, status in ipairs({'queued', 'running'}) do
    for _, job_id in ipairs(redis.call('ZRANGE', index(owner, status), 0, -1)) do
      select_job(job_id)
      for _, call in ipairs(redis.call('HVALS', open_calls)) do calls[#calls + 1] = call end
    end
  end
  return {'ok', calls, now}
end
