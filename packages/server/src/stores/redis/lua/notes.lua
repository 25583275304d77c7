-- ledger/codec/notes.ts

local function finite(number)
  return number == HUGE and -1 or number
end

local function lotsText(lots)
  local parts = {}
  for i = 1, #lots do parts[i] = format('%d/%d', lots[i].amount, finite(lots[i].ends)) end
  return concat(parts, '/')
end

local function encodeNotes(bucket)
  local text, override = '', bucket.override
  if bucket.periodEnd and bucket.periodEnd > 0 then
    text = format('(p%d/%d/%d/%d)', bucket.periodStart, bucket.endDate, bucket.periodDays, bucket.lastChargedAt)
  end
  if bucket.blockedUntil then
    text = text .. (override and format('(b%d/%d)', finite(override.max), finite(override.ends)) or '(b)')
  end
  if bucket.holds then text = text .. '(h' .. lotsText(bucket.holds) .. ')' end
  if bucket.heldCredits then text = text .. '(c' .. lotsText(bucket.heldCredits) .. ')' end
  for _, overrun in ipairs(bucket.overruns or NO_LOTS) do
    local credits = overrun.credits[1] and '/' .. lotsText(overrun.credits) or ''
    local isShared = overrun.isShared and 1 or 0
    text = text .. format('(o%d/%d/%d/%d', overrun.id, finite(overrun.period), finite(overrun.max), isShared) .. credits .. ')'
  end
  if bucket.toppedOff then text = text .. format('(t%d/%d)', bucket.toppedOff.at, finite(bucket.toppedOff.rememberUntil)) end
  if bucket.expiring then text = text .. '(e' .. lotsText(bucket.expiring) .. ')' end
  if bucket.armed then
    local parts = {}
    for i, armed in ipairs(bucket.armed) do parts[i] = format('%d/%d', armed.threshold, armed.at) end
    text = text .. '(a' .. concat(parts, '/') .. ')'
  end
  return text
end

local function readNote(bucket, letter, numbers)
  local first, second, third, fourth = numbers[1], numbers[2], numbers[3], numbers[4]
  if letter == 'p' then
    if first == bucket.periodStart then bucket.endDate, bucket.periodDays, bucket.lastChargedAt = second, third, fourth end
  elseif letter == 'o' then
    local overrun = { id = first, period = second, max = third, isShared = fourth > 0, credits = lotsOf(numbers, 5) }
    bucket.overruns = bucket.overruns or {}
    bucket.overruns[#bucket.overruns + 1] = overrun
  elseif letter == 'b' then
    if not bucket.override or bucket.override.max ~= 0 then return end
    bucket.blockedUntil, bucket.override = bucket.override.ends, first and { max = first, ends = second }
  elseif letter == 't' then
    bucket.toppedOff = { at = first, rememberUntil = second }
  elseif letter == 'a' then
    bucket.armed = {}
    for i = 1, #numbers, 2 do bucket.armed[#bucket.armed + 1] = { threshold = numbers[i], at = numbers[i + 1] } end
  else
    bucket[letter == 'h' and 'holds' or letter == 'c' and 'heldCredits' or 'expiring'] = lotsOf(numbers, 1)
  end
end

local FEWEST_NUMBERS = { p = 4, b = 0, h = 2, c = 2, o = 4, t = 2, e = 2, a = 2 }
-- The notes that a kind can have.
local NOTES_OF = { t = '[bhcot]', f = '[bhcot]', s = '[bhcot]', c = '[pbhcot]', b = '[bhea]', l = 'b' }

-- Returns false if a note is damaged.
local function decodeNotes(text, bucket)
  for letter, digits in gmatch(text, '%((%l)([%d/-]*)%)') do
    local numbers = readNumbers(digits)
    if not match(letter, NOTES_OF[bucket.letter]) or #numbers % 2 == 1 or #numbers < FEWEST_NUMBERS[letter] then
      return false
    end
    for i = 1, #numbers do
      if numbers[i] > MAX_SAFE and numbers[i] < HUGE then return false end
    end
    readNote(bucket, letter, numbers)
  end
  return true
end
