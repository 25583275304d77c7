-- stores/step/batch.ts: runs the steps in order over one read of their keys, then stores what changed.

-- Runs the step that starts at `place`. Returns where the next starts, and the number of values it changed.
local function runStep(place)
  local step, records, sound, writes = {}, NO_LOTS, true, 0
  repeat
    local k, t, isLast = readEntry(place)
    local term = termAt(t)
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

local place, writes = 1, 0
while place <= #program do
  local after, changed
  if kinds.c then after, changed = runPlainStep(place) end
  if not after then after, changed = runStep(place) end
  place, writes = after, writes + changed
end

if unchecked then
  local foreign = writes > 0 and not store(2, 'NX') or writes == 0 and call('EXISTS', KEYS[2]) == 1
  if foreign then return sequence .. '|0|' .. DAMAGED end
else
  for k = 2, keyCount do
    if writtenBy[k] or plainText[k] then store(k) end
  end
end
return replyAfter(writes)
