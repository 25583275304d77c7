-- stores/step/batch.ts: runs the steps in order over one read of their keys, then stores what changed.

-- By index in KEYS: each value as the steps so far left it, and the term that last wrote it.
local current, writtenBy = {}, {}

-- The value under a key, and whether that is not ours, or not what the term expects.
local function load(k, term)
  if not current[k] and values[k] then
    current[k] = decodeValue(values[k])
    if not current[k] then
      values[k] = fromNextCharge(values[k], term.max)
      current[k] = decodeValue(values[k])
    end
  end
  local value = current[k]
  if value and (value.letter == 'k') == (term.letter == 'k') then return value, false end
  return nil, value or values[k]
end

-- Runs the step that starts at `place`. Returns where the next starts, and the number of values it changed.
local function runStep(place)
  local step, records, sound, writes = {}, NO_LOTS, true, 0
  repeat
    local k, term, isLast = readEntry(place)
    local stored, damaged = load(k, term)
    sound = sound and (not damaged or term.op == 'topOff')
    if term.op ~= 'record' then
      step[#step + 1] = open(stored, term, k)
    elseif term.write then
      local record = recordAt(stored, term.now)
      sound, records = sound and not isStale(record, term.write), copy(records)
      records[#records + 1] = { key = k, old = record, term = term }
    end
    place = place + ENTRY_LENGTH
  until isLast
  if not sound or not transact(step) then return place, 0 end
  for i = 1, #step do
    local effect = step[i]
    if effect.isWritten then current[effect.key], writtenBy[effect.key], writes = effect.bucket, effect.term, writes + 1 end
  end
  for _, record in ipairs(records) do
    current[record.key], writtenBy[record.key] = rewritten(record.old, record.term.write, step), record.term
  end
  return place, writes + #records
end

-- Redis refuses a time to live below 1, and an error would leave half a batch.
local function store(k, ...)
  local value, term = current[k], writtenBy[k]
  local ttl = max(0, (value.expiresAt or forgettableAt(value, term)) - term.now) + EXPIRY_MARGIN_MS
  if ttl <= MAX_TTL_MS then return call('SET', KEYS[k], encodeValue(value), 'PX', format('%d', ttl), ...) end
  return call('SET', KEYS[k], encodeValue(value), ...)
end

local place, writes = 1, 0
while place <= #program do
  local after, changed = runStep(place)
  place, writes = after, writes + changed
end

if unchecked then
  local foreign = writes > 0 and not store(2, 'NX') or writes == 0 and call('EXISTS', KEYS[2]) == 1
  if foreign then return sequence .. '|0|' .. DAMAGED end
else
  for k = 2, keyCount do
    if writtenBy[k] then store(k) end
  end
end
return replyAfter(writes)
