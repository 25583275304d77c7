-- ledger/codec/value.ts
--- @include constants start numbers protocol invariants notes leases

local HIGHEST_C = { t = 1, f = 0, s = MAX_BALANCE, c = MAX_TIME, b = 0, l = MAX_TIME, k = 0 }

local function valueOf(letter, a, b, c, d, text)
  if letter == 't' then return { letter = letter, spent = a, debtAbove = d, tickAt = b, tickFraction = c } end
  if letter == 'b' then return { letter = letter, credits = 0 - a, openedAt = b } end
  if letter == 'k' then return { letter = letter, version = a, expiresAt = b, text = text } end
  if letter == 'c' then
    -- The nils make room for what is set next, so that the table need not grow.
    return { letter = letter, spent = a, debtAbove = d, periodStart = b, periodEnd = c, endDate = nil, periodDays = nil, lastChargedAt = b }
  end
  if letter == 'l' then return { letter = letter, parkedGrant = d } end
  local row = layouts[letter]
  if row then return { letter = letter, [row[1]] = a, [row[2]] = b, [row[3]] = c, [row[4]] = d } end
  return { letter = letter, spent = a, debtAbove = d, seenAt = b, previous = c }
end

-- Returns false if the text is damaged.
local function decodeText(stored, offset, bucket, total, firstEnd, lastEnd)
  local isSlots = bucket.letter == 'l'
  local split = find(stored, isSlots and '(' or '#', offset, true) or #stored + 1
  local notes = isSlots and sub(stored, split) or sub(stored, offset, split - 1)
  local from, to = isSlots and offset or split + 1, isSlots and split - 1 or #stored
  if not decodeNotes(notes, bucket) then return false end
  if from > to then return not bucket.openHolds and isSound(bucket) end
  local holds = bucket.openHolds
  if byte(stored, to) ~= SEMICOLON or find(stored, '|', from, true) or not (isSlots or holds) then return false end
  if holds then total, firstEnd, lastEnd = holds.total, holds.firstEnd, holds.lastEnd end
  bucket[isSlots and 'leases' or 'openHolds'] = storedLeases(stored, from, to, total, firstEnd, lastEnd)
  return isSound(bucket)
end

-- The bucket or record, or nil if the text is damaged, foreign, or of an older or a later form.
local function decodeValue(stored)
  local version, letter, a, b, offset = match(stored, '^([1-4])(%l):(%-?%d+):(%d+)()')
  local c, d, override = '0', '0', ''
  local highestC = HIGHEST_C[letter] or layouts[letter] and MAX_TIME
  if not highestC or (version == '1' and not match(letter, '[tfs]')) then
    return nil
  elseif version ~= '1' then
    c, d, override, offset = match(stored, '^:(%d[%d.e-]*):(%d+):([^:]*):()', offset)
  elseif offset <= #stored then
    c, d = match(stored, '^:(%d[%d.e-]*):(%d+)$', offset)
  end
  if c ~= '0' and not (c and tonumber(c)) then return nil end
  a, b, c, d = a + 0.0, b + 0.0, c + 0.0, d + 0.0
  if a > MAX_BALANCE or a < -MAX_BALANCE or b > MAX_TIME or c > highestC or d > MAX_BALANCE then return nil end
  local value = valueOf(letter, a, b, c, d, letter == 'k' and sub(stored, offset))
  if override ~= '' then
    local maximum, ends = match(override, '^(%-?%d+)/(%d+)$')
    if not maximum or (match(maximum, '^%-') and maximum ~= '-1') then return nil end
    value.override = { max = readNumber(maximum), ends = ends + 0.0 > 0 and ends + 0.0 or HUGE }
  end
  if letter == 'k' then return isPrintable(value.text) and value or nil end
  if version ~= '1' and offset <= #stored and not decodeText(stored, offset, value, a, b, c) then return nil end
  return (letter ~= 'c' or c == 0 or value.endDate) and value or nil
end

local function columnsOf(bucket)
  local letter, leases, row = bucket.letter, bucket.leases, layouts[bucket.letter]
  if row then return bucket[row[1]], bucket[row[2]], bucket[row[3]], bucket[row[4]] end
  if letter == 't' then return bucket.spent, bucket.tickAt, bucket.tickFraction, bucket.debtAbove end
  if letter == 'c' then return bucket.spent, bucket.periodStart, bucket.periodEnd, bucket.debtAbove end
  if letter == 'b' then return 0 - bucket.credits, bucket.openedAt, 0, 0 end
  if leases then return leases.total, leases.firstEnd, leases.lastEnd, bucket.parkedGrant end
  if letter == 'l' then return 0, 0, 0, bucket.parkedGrant end
  return bucket.spent, bucket.seenAt, bucket.previous, bucket.debtAbove
end

-- Returns the text. If the value has a roster, that is only what comes before its rows; then the roster, and what follows them.
local function encodeValue(value)
  local letter, override, blockedUntil, text = value.letter, value.override, value.blockedUntil, value.text
  if letter == 'k' then return format('4k:%d:%d:0:0::', value.version, value.expiresAt) .. text end
  local a, b, c, d = columnsOf(value)
  local notes, roster = encodeNotes(value), value.openHolds or value.leases
  if blockedUntil then override = { max = 0, ends = blockedUntil } end

  local isFormat1 = not override and notes == '' and match(letter, '[tfs]')
  if isFormat1 and c == 0 and d == 0 then return format('1%s:%d:%d', letter, a, b) end
  local columns = letter .. format(letter == 't' and ':%d:%d:%.17g:%d' or d == 0 and ':%d:%d:%d:0' or ':%d:%d:%d:%d', a, b, c, d)
  if isFormat1 then return '1' .. columns end
  local head = '4' .. columns
    .. (override and format(':%d/%d:', finite(override.max), override.ends == HUGE and 0 or override.ends) or '::')
  if value.leases then return head, roster, notes end
  return head .. notes .. (roster and '#' or ''), roster, ''
end
