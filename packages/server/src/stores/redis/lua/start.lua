-- The start of every call. It reads all keys, and answers a read, a repeat or an empty swap. protocol.ts has the arguments.
--
-- The script uses no TIME, cjson, struct or cmsgpack, and touches declared keys only, because Upstash promises
-- no more. Numbers are always formatted, because Lua's own conversion keeps 14 digits. They are read with
-- `text + 0.0`, which is quicker than `tonumber` and never gives one of Lua 5.4's integers, whose products wrap.
--- @include constants

local match, gmatch, find, sub, format, byte = string.match, string.gmatch, string.find, string.sub, string.format, string.byte
local call, floor, ceil, concat = redis.call, math.floor, math.ceil, table.concat
local sequence, program, keyCount = ARGV[1], ARGV[2], #KEYS
local values = call('MGET', unpack(KEYS))

-- MGET reports a list or a hash as missing, which must not pass for a full bucket. One EXISTS tells if there are any.
local function markForeignKeys(first)
  local missing = {}
  for k = first, keyCount do
    if not values[k] then missing[#missing + 1] = KEYS[k] end
  end
  if not missing[1] or call('EXISTS', unpack(missing)) == 0 then return end
  for k = first, keyCount do
    if not values[k] and call('EXISTS', KEYS[k]) == 1 then values[k] = DAMAGED end
  end
end

if not sequence then
  markForeignKeys(1)
  for k = 1, keyCount do
    local text = values[k]
    values[k] = not text and '' or (text == '' or find(text, '|', 1, true)) and DAMAGED or text
  end
  return '=|' .. concat(values, '|')
end

-- replay.ts: a swap that has run before gets its first reply. One that was overtaken does nothing.
if values[1] and match(values[1], '^%d+') + 0.0 >= sequence + 0.0 then return values[1] end

-- A call that changes nothing is harmless to run again, so it leaves no marker.
local function reply(fields, hasWritten)
  fields[1] = sequence
  local text = concat(fields, '|')
  if hasWritten or ARGV[6] then call('SET', KEYS[1], text, 'PX', ARGV[6] or MARKER_MS) end
  return text
end

if keyCount == 1 then return reply(values, true) end
