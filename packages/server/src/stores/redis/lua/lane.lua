-- The start of every call: it reads all keys, and ends a call that is a repeat or a fence. See laneSender.ts.
--
-- The script uses no TIME, cjson, struct or cmsgpack, and touches declared keys only, because Upstash promises
-- no more. Numbers are always formatted, because Lua's own conversion keeps 14 digits. They are read with
-- `text + 0.0`, which is quicker than `tonumber` and never gives one of Lua 5.4's integers, whose products wrap.
--- @include constants

local match, find, sub, format, byte = string.match, string.find, string.sub, string.format, string.byte
local call, floor, ceil = redis.call, math.floor, math.ceil
local sequence, program, keyCount = ARGV[1], ARGV[2], #KEYS
local values = call('MGET', unpack(KEYS))

-- A batch that has run before gets its first answer. One that was overtaken does nothing.
if values[1] and match(values[1], '^%d+') + 0.0 >= sequence + 0.0 then return values[1] end
if program == '' then
  call('SET', KEYS[1], sequence .. '|void', 'PX', LANE_TTL_MS)
  return sequence .. '|void'
end
