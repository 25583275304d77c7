-- ledger/codec/value.ts

local HIGHEST_C = { t = 1, f = 0, s = MAX_BALANCE, c = MAX_TIME, b = 0, l = MAX_TIME, k = 0 }

local function dateOfMidnight(time)
  local date = floor(time / DAY + 0.5)
  return time % 900000 == 0 and math.abs(time - date * DAY) < 36000000 and date or 0
end

local function valueOf(letter, a, b, c, d, text)
  if letter == 't' then return { letter = letter, spent = a, debtAbove = d, tickAt = b, tickFraction = c } end
  if letter == 'b' then return { letter = letter, credits = 0 - a, openedAt = b } end
  if letter == 'k' then return { letter = letter, version = a, expiresAt = b, text = text } end
  if letter == 'c' then
    return {
      letter = letter, spent = a, debtAbove = d, periodStart = b, periodEnd = c,
      endDate = dateOfMidnight(c), periodDays = floor(max(0, c - b) / DAY), lastChargedAt = b,
    }
  end
  if letter ~= 'l' then return { letter = letter, spent = a, debtAbove = d, seenAt = b, previous = c } end
  local leases = {}
  for holder, amount, ends in gmatch(text, '(%d+),(%d+),(%d+);') do
    leases[#leases + 1] = { holder = holder + 0.0, amount = amount + 0.0, ends = ends + 0.0 }
  end
  return { letter = letter, leases = leases, parkedGrant = d }
end

-- The bucket or record, or nil if the text is damaged, foreign or of a later format.
local function decodeValue(stored)
  local version, letter, a, b, tail = match(stored, '^([123])([tfscblk]):(%-?%d+):(%d+)(.*)')
  local c, d, override, text = '0', '0', '', ''
  if not version or (version == '1' and not match(letter, '[tfs]')) then
    return nil
  elseif version ~= '1' then
    c, d, override, text = match(tail, '^:(%d[%d.e-]*):(%d+):([^:]*):([!-{}~]*)$')
  elseif tail ~= '' then
    c, d = match(tail, '^:(%d[%d.e-]*):(%d+)$')
  end
  if not c or not tonumber(c) then return nil end
  a, b, c, d = a + 0.0, b + 0.0, c + 0.0, d + 0.0
  if a > MAX_BALANCE or a < -MAX_BALANCE or b > MAX_TIME or c > HIGHEST_C[letter] or d > MAX_BALANCE then return nil end
  local value = valueOf(letter, a, b, c, d, text)
  if override ~= '' then
    local maximum, ends = match(override, '^(%-?%d+)/(%d+)$')
    if not maximum or (match(maximum, '^%-') and maximum ~= '-1') then return nil end
    value.override = { max = readNumber(maximum), ends = ends + 0.0 > 0 and ends + 0.0 or HUGE }
  end
  return (text == '' or letter == 'k' or decodeNotes(text, value)) and value or nil
end

local function slotsRow(bucket)
  local parts, firstLapse = {}, bucket.leases[1] and HUGE or 0
  for i, lease in ipairs(bucket.leases) do
    parts[i], firstLapse = format('%d,%d,%d;', lease.holder, lease.amount, lease.ends), min(firstLapse, lease.ends)
  end
  return totalOf(bucket.leases), firstLapse, lastLapse(bucket), bucket.parkedGrant, concat(parts)
end

-- The four columns, and the text that comes before the notes.
local function rowOf(bucket)
  local letter = bucket.letter
  if letter == 't' then return bucket.spent, bucket.tickAt, bucket.tickFraction, bucket.debtAbove, '' end
  if letter == 'c' then return bucket.spent, bucket.periodStart, bucket.periodEnd, bucket.debtAbove, '' end
  if letter == 'b' then return 0 - bucket.credits, bucket.openedAt, 0, 0, '' end
  if letter == 'l' then return slotsRow(bucket) end
  return bucket.spent, bucket.seenAt, bucket.previous, bucket.debtAbove, ''
end

local function encodeValue(value)
  local letter, override, blockedUntil = value.letter, value.override, value.blockedUntil
  if letter == 'k' then
    return format('%dk:%d:%d:0:0::', match(value.text, '%^') and 3 or 2, value.version, value.expiresAt) .. value.text
  end
  local a, b, c, d, text = rowOf(value)
  text = text .. encodeNotes(value)
  local isFormat3 = value.expiring or (override and blockedUntil and (override.ends > blockedUntil or letter == 'l'))
  if blockedUntil then override = { max = 0, ends = blockedUntil } end
  local isFormat1 = not override and text == '' and match(letter, '[tfs]')
  if isFormat1 and c == 0 and d == 0 then return format('1%s:%d:%d', letter, a, b) end
  local row = format(letter == 't' and '%s:%d:%d:%.17g:%d' or '%s:%d:%d:%d:%d', letter, a, b, c, d)
  if isFormat1 then return '1' .. row end
  local overrideText = override and format('%d/%d', finite(override.max), override.ends == HUGE and 0 or override.ends) or ''
  return (isFormat3 and '3' or '2') .. row .. ':' .. overrideText .. ':' .. text
end

-- next-charge's {"current":n,"lastUpdatedAt":ms}, with its fields in either order, in our format.
local function fromNextCharge(text, maximum)
  local current, at = match(text, '^{"current":([%d.e+]+),"lastUpdatedAt":([%d.e+]+)}$')
  if not current then at, current = match(text, '^{"lastUpdatedAt":([%d.e+]+),"current":([%d.e+]+)}$') end
  current, at = current and tonumber(current), at and tonumber(at)
  if not maximum or not current or not at or at > MAX_TIME then return DAMAGED end
  return format('1t:%d:%d', max(0, min(maximum, MAX_BALANCE) - floor((current + 0.0) * 1000 + 0.5)), floor(at))
end
