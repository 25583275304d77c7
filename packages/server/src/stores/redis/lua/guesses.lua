-- guess.ts: a step that comes with the values that it expects, and finds them, needs no arithmetic here.
--- @include constants lane reply

-- The field after the `|` at `place`, or false if it is empty; and where it ends.
local function fieldAt(text, place)
  local ends = find(text, '|', place + 1, true)
  return ends > place + 1 and sub(text, place + 1, ends - 1), ends
end

-- Reads `|<expected>|<new>|<time to live>` for each key of the step. No earlier step has any of these keys.
local function takeGuess(first, last, text, place)
  local taken = {}
  for entry = first, last, ENTRY_LENGTH do
    local keyHigh, keyLow = byte(program, entry, entry + 1)
    local k, expected = (keyHigh - DIGIT_ZERO) * 64 + keyLow - DIGIT_ZERO + 2
    expected, place = fieldAt(text, place)
    if expected ~= (values[k] or false) then
      for _, other in ipairs(taken) do texts[other], ttls[other] = nil, nil end
      return false
    end
    taken[#taken + 1] = k
    texts[k], place = fieldAt(text, place)
    ttls[k], place = fieldAt(text, place)
    texts[k] = texts[k] or nil
  end
  -- The reply leaves these values out, since the sender has them.
  for i = 1, #taken do
    local k = taken[i]
    values[k], shownBefore[k] = texts[k] or values[k], ''
  end
  return true
end

-- The steps that are left, as pairs of where each starts and its own text. `verdicts` has a 1 for each of the others.
-- The own texts are at the end of ARGV, so `lastTerm` ends up at the last argument before them.
local stepsLeft, verdicts, lastTerm = {}, '', #ARGV
local stepStart = 1
for last = ENTRY_LENGTH, #program, ENTRY_LENGTH do
  local ending, own = byte(program, last), ''
  if ending == ENDS_WITH_TEXT then own, lastTerm = ARGV[lastTerm], lastTerm - 1 end
  if ending ~= CONTINUES then
    local guessAt = find(own, '|', 1, true)
    local isTaken = guessAt and takeGuess(stepStart, last, own, guessAt)
    if not isTaken then stepsLeft[#stepsLeft + 1], stepsLeft[#stepsLeft + 2] = stepStart, own end
    verdicts, stepStart = verdicts .. (isTaken and '1' or '0'), last + 1
  end
end
if not stepsLeft[1] then return commit(verdicts) end
