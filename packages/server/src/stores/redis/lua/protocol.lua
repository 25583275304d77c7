-- protocol.ts. From here on is the long way, which runs any batch.

local min, max, gmatch, concat, HUGE = math.min, math.max, string.gmatch, table.concat, math.huge

local function readNumber(text)
  local number = text + 0.0
  return number < 0 and HUGE or number
end

local function readNumbers(text)
  local numbers = {}
  for digits in gmatch(text, '%-?%d+') do numbers[#numbers + 1] = readNumber(digits) end
  return numbers
end

-- Lots are { amount, ends } in a list, soonest first. They are never changed in place.
local function lotsOf(numbers, first)
  local lots = {}
  for i = first, #numbers - 1, 2 do lots[#lots + 1] = { amount = numbers[i], ends = numbers[i + 1] } end
  return lots
end

local function readField(term, name, text)
  if name == 'period' then
    term.start, term.finish, term.startDate, term.endDate, term.days = unpack(readNumbers(text))
  elseif name == 'ownBalance' then
    term.balance, term.hasSamePayer = text + 0, true
  elseif name == 'balance' then
    term.balance = text + 0
  elseif name == 'charge' then
    term.ticket, term.chargedAt, term.granted, term.overrunId = unpack(readNumbers(text))
  elseif name == 'credits' then
    term.credits = lotsOf(readNumbers(text), 1)
  elseif name == 'endsHold' or name == 'alertBelow' or name == 'override' then
    term[name] = readNumbers(text)
  else
    term[name] = readNumber(text)
  end
end

local function readRecordTerm(text)
  local lowest, highest, ifExpiresAt, version, expiresAt, rest = match(text, '^%a+ %d+ (%d+) (%d+) (%S+) (%d+) (%d+) (.*)')
  local write = lowest and {
    lowest = lowest + 0.0, highest = highest + 0.0, ifExpiresAt = ifExpiresAt ~= '-1' and ifExpiresAt + 0.0,
    version = version + 0.0, expiresAt = expiresAt + 0.0, text = rest,
  }
  return { op = 'record', letter = 'k', now = match(text, '%d+') + 0.0, write = write }
end

local function readTerm(text)
  local op, now, amount, letter, maximum, rechargeAmount, interval, fields =
    match(text, '^(%a+) (%d+) (%d+) (%a) (%S+) (%d+) (%S+)(.*)')
  if not op then return readRecordTerm(text) end
  local term = {
    op = op, now = now + 0.0, amount = amount + 0.0, letter = letter, max = readNumber(maximum),
    rechargeAmount = rechargeAmount + 0.0, interval = interval + 0.0,
    viewpoint = (op == 'charge' or op == 'read') and 'current'
      or (op == 'spend' or op == 'refund' or op == 'restore') and 'earlier' or 'unknown',
  }
  for name, value in gmatch(fields, ' (%a+)=(%S+)') do readField(term, name, value) end
  return term
end

-- `kinds` has a place for each letter that a term names. Its file fills that place, and does nothing if there is none.
local terms, kinds = {}, {}
for t = 3, #ARGV do kinds[match(ARGV[t], '^%a+ %d+ %d+ (%a)') or 'k'] = true end

local function termAt(t)
  terms[t] = terms[t] or readTerm(ARGV[t])
  return terms[t]
end

-- Returns an entry's index in KEYS, its term's in ARGV, and whether it ends its step.
local function readEntry(place)
  local keyHigh, keyLow, termHigh, termLow, ending = byte(program, place, place + 4)
  return (keyHigh - DIGIT_ZERO) * 64 + keyLow - DIGIT_ZERO + 2, (termHigh - DIGIT_ZERO) * 64 + termLow - DIGIT_ZERO + 3,
    ending == ENDS_STEP
end
