-- Large values. Redis serves nobody else while a script handles one, so it is staged in pieces, and the write that
-- commits it holds only a reference: {"stored":[NAME,OFFSET,SIZE]}, after "call" and "oracle" in a journal's entry.
-- A name ends with its value's size.

local STAGED_LIFE_MS = 600000 -- how long a value lasts if nothing commits it

local function value_key(name)
  return job .. ':value:' .. name
end

-- The name and size in a reference, or nothing for any other text.
local function reference(text)
  local start = string.match(text, '^{"call":%d+,"oracle":%d+,()') or 2
  return string.match(text, '^"stored":%["([%w-]+)",%d+,(%d+)%]}$', start)
end

local function size_of(text)
  local _, size = reference(text)
  return tonumber(size or #text)
end

local function hold_for_now(name)
  redis.call('PEXPIRE', value_key(name), STAGED_LIFE_MS)
  redis.call('SADD', values, name)
  if redis.call('EXISTS', job) == 0 then redis.call('PEXPIRE', values, STAGED_LIFE_MS) end
end

-- A failover or a long outage may have lost some pieces. An empty name means that nothing was staged.
local function is_whole(name)
  return name == '' or redis.call('STRLEN', value_key(name)) == tonumber(string.match(name, '%d+$'))
end

local function commit(name)
  if name ~= '' then redis.call('PERSIST', value_key(name)) end
end

local function remove_value(name)
  redis.call('UNLINK', value_key(name))
  redis.call('SREM', values, name)
end

-- Call this on a request or a snapshot that is about to be replaced.
local function remove_referenced(text)
  local name = text and reference(text)
  if name then remove_value(name) end
end

local function remove_values()
  for _, name in ipairs(redis.call('SMEMBERS', values)) do remove_value(name) end
end

-- Add a piece if it is the next one. Replies with the value's length so far, which is where the next piece starts.
function operations.stage(name, offset, piece)
  local length = redis.call('STRLEN', value_key(name))
  if length ~= tonumber(offset) then return {'ok', length} end
  length = redis.call('APPEND', value_key(name), piece)
  hold_for_now(name)
  return {'ok', length}
end

-- Remove a value unless it was committed.
function operations.unstage(name)
  if redis.call('PTTL', value_key(name)) >= 0 then remove_value(name) end
  return {'ok'}
end
