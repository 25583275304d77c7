-- What every way of running a batch begins and ends with. reply.ts gives the format of the reply.
--- @include constants lane

-- By index in KEYS: the text to store, its time to live if it has one, and what the reply says of the key.
local texts, ttls, shownBefore, shownAfter = {}, {}, {}, {}

-- Marks the keys that MGET reported as missing but that hold a list or a hash. One EXISTS tells if there are any.
local function markForeignKeys()
  local missing, count = {}, 0
  for k = 2, keyCount do
    if not values[k] then count = count + 1; missing[count] = KEYS[k] end
  end
  if count == 0 or call('EXISTS', unpack(missing)) == 0 then return end
  for k = 2, keyCount do
    if not values[k] and call('EXISTS', KEYS[k]) == 1 then values[k] = DAMAGED end
  end
end

-- A lone charge saves that EXISTS: it learns the same from SET NX when it writes.
local unchecked = #program == ENTRY_LENGTH and not values[2] and match(ARGV[3], '^charge')
if not unchecked then markForeignKeys() end

local function store(k, ...)
  if ttls[k] then return call('SET', KEYS[k], texts[k], 'PX', ttls[k], ...) end
  return call('SET', KEYS[k], texts[k], ...)
end

-- Stores the texts, and gives the reply. `verdicts` has a 1 for each step whose guess was right.
-- A batch that changed nothing is harmless to run again, so its lane keeps nothing.
local function commit(verdicts)
  if unchecked and (texts[2] and not store(2, 'NX') or not texts[2] and call('EXISTS', KEYS[2]) == 1) then
    return sequence .. '||' .. DAMAGED .. '|'
  end
  local fields = { sequence, verdicts }
  for k = 2, keyCount do
    if texts[k] and not unchecked then store(k) end
    fields[2 * k - 1], fields[2 * k] = shownBefore[k] or values[k] or '', shownAfter[k] or ''
  end
  local reply = table.concat(fields, '|')
  if next(texts) then call('SET', KEYS[1], reply, 'PX', LANE_TTL_MS) end
  return reply
end
