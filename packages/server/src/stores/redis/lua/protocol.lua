-- protocol.ts. From here on is the long way, which runs any step.
--- @include constants start numbers

local function readField(term, name, text)
  if name == 'period' then
    term.start, term.finish, term.startDate, term.endDate, term.days = unpack(readNumbers(text))
  elseif name == 'ownBalance' then
    term.balance, term.hasSamePayer = text + 0, true
  elseif name == 'balance' then
    term.balance = text + 0
  elseif name == 'credits' then
    term.credits = lotsOf(readNumbers(text), 1)
  elseif name == 'alertBelow' or name == 'override' then
    term[name] = readNumbers(text)
  else
    term[name] = readNumber(text)
  end
end

local SOURCES = {
  charge = 'caller', read = 'caller', lock = 'caller', endHold = 'charge', spend = 'charge', refund = 'charge', restore = 'charge',
}

local function readTerm(text)
  local op, now, amount, letter, maximum, rechargeAmount, interval, fields =
    match(text, '^(%a+) (%d+) (%S+) (%a) (%S+) (%d+) (%S+)(.*)')
  local term = {
    op = op, now = now + 0.0, amount = amount ~= '*' and amount + 0.0, letter = letter, max = readNumber(maximum),
    rechargeAmount = rechargeAmount + 0.0, interval = interval + 0.0, refillsGradually = find('tsg', letter, 1, true),
    source = SOURCES[op] or 'defaults', skipsAdvance = op == 'override' or op == 'block' or op == 'trim' or op == 'lapse',
  }
  for name, value in gmatch(fields, ' (%a+)=(%S+)') do readField(term, name, value) end
  return term
end

-- A term is an operation with its time and limits, shared by the entries that agree. `kinds` marks the letter of each kind
-- that a term names. A kind's file defines its functions only if it is marked.
local termTexts, terms, kinds = {}, {}, {}
for text in gmatch(ARGV[3], '[^|]+') do termTexts[#termTexts + 1], kinds[match(text, '^%a+ %d+ %S+ (%a)')] = text, true end

-- A kind may give its layout here, by its letter: the fields of its four columns, and then those of its lists.
local layouts = {}

-- The index in KEYS of the entry at this offset in the program.
local function keyAt(offset)
  local high, low = byte(program, offset, offset + 1)
  return (high - DIGIT_ZERO) * 64 + low - DIGIT_ZERO + 2
end

-- Returns the entry's index in KEYS, its term, and whether it ends its step.
local function readEntry(offset)
  local high, low, ending = byte(program, offset + 2, offset + 4)
  local t = (high - DIGIT_ZERO) * 64 + low - DIGIT_ZERO + 1
  terms[t] = terms[t] or readTerm(termTexts[t])
  return keyAt(offset), terms[t], ending ~= CONTINUES
end
