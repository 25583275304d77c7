-- protocol.ts. From here on is the long way, which runs any batch.

local min, max, HUGE = math.min, math.max, math.huge

local function readMax(text)
  return text == '-1' and HUGE or text + 0.0
end

local function readTerm(text)
  local kind, now, amount, credit, chargedAt, algorithm, maximum, rechargeAmount, interval, tail =
    match(text, '^(%a+) (%d+) (%S+) (%d+) (%d+) (%a) (%S+) (%d+) (%S+)(.*)')
  local term = {
    kind = kind, now = now + 0.0, amount = amount + 0.0, credit = credit + 0.0, chargedAt = chargedAt + 0.0,
    algorithm = algorithm, max = readMax(maximum), rechargeAmount = rechargeAmount + 0.0, interval = interval + 0.0,
  }
  if tail == '' then return term end
  local overflow, start, finish, rest = match(tail, '^ (%d+) (%d+) (%d+) (.*)')
  term.overflow, term.start, term.finish, term.text = overflow ~= '0' and overflow + 0, start + 0.0, finish + 0.0, rest
  return term
end

local function addSpent(spent, amount)
  return min(spent + amount, MAX_BALANCE)
end

-- `algorithms` has a place for each that a term names. Its file fills that place, and does nothing if there is none.
local terms, algorithms = {}, {}
for i = 3, #ARGV do
  terms[i - 3] = readTerm(ARGV[i])
  algorithms[terms[i - 3].algorithm] = true
end

-- Returns an entry's index in KEYS, its term, and whether it ends its step.
local function readEntry(place)
  local keyHigh, keyLow, termHigh, termLow, ending = byte(program, place, place + 4)
  local term = terms[(termHigh - DIGIT_ZERO) * 64 + termLow - DIGIT_ZERO]
  return (keyHigh - DIGIT_ZERO) * 64 + keyLow - DIGIT_ZERO + 2, term, ending == ENDS_STEP
end
