-- ledger/codec/notes.ts
--- @include start numbers protocol lots holdTotals overruns

local function isPrintable(text)
  return select(2, find(text, '^[!-{}~]*')) == #text
end

local function encodeTotals(totals)
  return format('%d/%d/%d/%d/%d/%d',
    totals.refilledSoFar, totals.held, totals.covered, totals.coveredByGrant, totals.refilled, totals.initiallyCovered)
end

local function encodeNotes(bucket)
  local text, override, reserves, holds = '', bucket.override, bucket.reserves, bucket.openHolds
  if bucket.periodEnd and bucket.periodEnd > 0 then
    text = format('(p%d/%d/%d/%d)', bucket.periodStart, bucket.endDate, bucket.periodDays, bucket.lastChargedAt)
    if bucket.isMultiple then text = text .. '(M)' end
  end
  if bucket.blockedUntil then
    text = text .. (override and format('(b%d/%d)', finite(override.max), finite(override.ends)) or '(b)')
  end
  if bucket.lockedUntil then text = text .. format('(k%d)', finite(bucket.lockedUntil)) end
  for i = 1, #(bucket.overruns or NO_LOTS) do
    local overrun = bucket.overruns[i]
    local repaid = overrun.repaid
    text = text .. format('(o%d/%d/%d/%d', overrun.id, finite(overrun.period), finite(overrun.max), hasRepaid(overrun) and 1 or 0)
      .. lotsText(overrun.credits) .. ')'
    if repaid and repaid[1] then text = text .. format('(R%d', overrun.lastId) .. lotsText(repaid) .. ')' end
  end
  if bucket.toppedOff then text = text .. format('(t%d/%d)', bucket.toppedOff.at, finite(bucket.toppedOff.rememberUntil)) end
  if bucket.expiring then text = text .. '(e' .. sub(lotsText(bucket.expiring), 2) .. ')' end
  if bucket.armed then text = text .. '(a' .. sub(lotsText(bucket.armed), 2) .. ')' end
  if bucket.balanceAfterOwnerChange then text = text .. format('(G%d)', bucket.balanceAfterOwnerChange) end
  for i = 1, bucket.lapsed and #bucket.lapsed or 0 do
    local lapsed = bucket.lapsed[i]
    text = text .. format('(L%d/%d/%d/%d', lapsed.id, lapsed.ends, lapsed.expected, lapsed.overrunId) .. lotsText(lapsed.credits) .. ')'
  end
  if bucket.holdTotals then text = text .. '(v' .. encodeTotals(bucket.holdTotals) .. ')' end
  if bucket.holdLimits then text = text .. format('(x%d/%d/%d)', unpack(bucket.holdLimits)) end
  for i = 1, bucket.pastHoldTotals and #bucket.pastHoldTotals or 0 do
    local past = bucket.pastHoldTotals[i]
    text = text .. format('(u%s/%d/%d)', encodeTotals(past), finite(past.periodSpent), past.windowTime)
  end
  if reserves then
    text = text .. format('(r%d/%d/%d', reserves.own, reserves.forAllowances, reserves.forAllowancesUntil)
    for _, lot in ipairs(reserves.keptForHolds) do text = text .. format('/%d/%d/%d', lot.amount, lot.ends, lot.claim) end
    text = text .. ')'
  end
  local row = layouts[bucket.letter]
  for i = 5, row and #row or 0 do
    local lots = bucket[row[i]]
    if lots and lots[1] then text = text .. format('(n%d', i - 5) .. lotsText(lots) .. ')' end
  end
  if holds then text = text .. format('(w%d/%d/%d)', holds.total, holds.firstEnd, holds.lastEnd) end
  return text
end

local function append(bucket, name, item)
  bucket[name] = bucket[name] or {}
  bucket[name][#bucket[name] + 1] = item
end

-- Returns false if the note is left over from an older form.
local function readNote(bucket, letter, numbers)
  local first, second, third, fourth = numbers[1], numbers[2], numbers[3], numbers[4]
  if letter == 'p' then
    if first ~= bucket.periodStart then return false end
    bucket.endDate, bucket.periodDays, bucket.lastChargedAt = second, third, fourth
  elseif letter == 'M' then
    bucket.isMultiple = true
  elseif letter == 'v' then
    bucket.holdTotals = newHoldTotals(unpack(numbers))
  elseif letter == 'x' then
    bucket.holdLimits = numbers
  elseif letter == 'n' then
    local name = layouts[bucket.letter][first + 5]
    if name then bucket[name] = lotsOf(numbers, 2) end
  elseif letter == 'w' then
    bucket.openHolds = { total = first, firstEnd = second, lastEnd = third }
  elseif letter == 'r' then
    local kept = {}
    for i = 4, #numbers, 3 do kept[#kept + 1] = { amount = numbers[i], ends = numbers[i + 1], claim = numbers[i + 2] } end
    bucket.reserves = { own = first, forAllowances = second, forAllowancesUntil = third, keptForHolds = kept }
  elseif letter == 'o' then
    local repaid = fourth == 0 and NO_LOTS or nil
    append(bucket, 'overruns', { id = first, lastId = first, period = second, max = third, credits = lotsOf(numbers, 5), repaid = repaid })
  elseif letter == 'R' then
    local overrun = bucket.overruns and bucket.overruns[#bucket.overruns] or {}
    overrun.lastId, overrun.repaid = first, lotsOf(numbers, 2)
  elseif letter == 'u' then
    local past = newHoldTotals(unpack(numbers))
    past.periodSpent, past.windowTime = numbers[7], numbers[8]
    append(bucket, 'pastHoldTotals', past)
  elseif letter == 'L' then
    append(bucket, 'lapsed', { id = first, ends = second, expected = third, overrunId = fourth, credits = lotsOf(numbers, 5) })
  elseif letter == 'b' then
    if not bucket.override or bucket.override.max ~= 0 then return false end
    bucket.blockedUntil, bucket.override = bucket.override.ends, first and { max = first, ends = second }
  elseif letter == 'G' then
    bucket.balanceAfterOwnerChange = first
  elseif letter == 'k' then
    bucket.lockedUntil = first
  elseif letter == 't' then
    bucket.toppedOff = { at = first, rememberUntil = second }
  else
    -- An armed alert is a lot here: its threshold, and when it was armed.
    bucket[letter == 'a' and 'armed' or 'expiring'] = lotsOf(numbers, 1)
  end
end

-- For each note: how many numbers it has at least, and in groups of how many more can follow.
local COUNTS = { p = 4, M = 0, b = 0, k = 1, o = 4, R = 1, t = 2, e = 2, a = 2, G = 1, L = 4, v = 6, x = 3, u = 8, r = 3, w = 3, n = 3 }
local GROUPS = { b = 2, o = 2, R = 2, e = 2, a = 2, L = 2, r = 3, n = 2 }
-- The notes that a kind can have.
local NOTES_OF = { c = 'pMbkoRtLvxuw', b = 'beaGLrw', l = 'b' }

-- Returns false if a note is damaged, or must be understood and is not.
local function decodeNotes(text, bucket)
  local allowed, unread = NOTES_OF[bucket.letter] or layouts[bucket.letter] and 'bkoRtLvxuwn' or 'bkoRtLvxuw', #text
  for letter, digits in gmatch(text, '%((%a)([%d/-]*)%)') do
    unread = unread - #digits - 3
    if not find(allowed, letter, 1, true) then return false end
    local numbers = readNumbers(digits)
    local more = #numbers - COUNTS[letter]
    local fits = more == 0 or (more > 0 and GROUPS[letter] and more % GROUPS[letter] == 0)
    if not fits or numbers.isUnsafe or readNote(bucket, letter, numbers) == false then return false end
  end
  return unread == 0
end
