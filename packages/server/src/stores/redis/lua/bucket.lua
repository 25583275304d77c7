-- ledger/bucket.ts
--- @include numbers protocol lots allowance balance calendar slidingLog slots tokenBucket window

-- What a bucket hands on when its pool becomes another kind: what is spent, when, and where its debt begins.
local function carryOver(bucket)
  if bucket.parkedGrant then return 0 - bucket.parkedGrant, 0, 0 end
  if bucket.spent then return bucket.spent, bucket.tickAt or bucket.seenAt or bucket.lastChargedAt, bucket.debtAbove end
  return creditsUsed(bucket), bucket.openedAt, 0
end

local function converted(old, term)
  if old.credits then dropExpired(old, term, term.now) end
  local bucket = kinds[term.letter].open(term, carryOver(old))
  bucket.override, bucket.blockedUntil = old.override, old.blockedUntil
  if old.spent and bucket.spent then
    bucket.openHolds, bucket.lapsed = old.openHolds, old.lapsed
    bucket.holdTotals, bucket.pastHoldTotals = old.holdTotals, old.pastHoldTotals
    bucket.holdLimits = old.holdLimits
    bucket.lockedUntil = old.lockedUntil
  end
  return bucket
end

-- With `isOwn`, nothing else refers to `stored`, so it is changed in place and not copied.
local function workingCopy(stored, term, isOwn)
  local now = term.now
  if not stored then return kinds[term.letter].open(term, 0, now, 0) end
  local bucket = isOwn and stored or copy(stored)
  if stored.letter ~= term.letter then bucket = converted(bucket, term) end
  if bucket.override and bucket.override.ends <= now then bucket.override = nil end
  if bucket.blockedUntil and bucket.blockedUntil <= now then bucket.blockedUntil = nil end
  if bucket.lockedUntil and (bucket.lockedUntil <= now or (bucket.override or term).max == HUGE) then
    bucket.lockedUntil = nil
  end
  if bucket.paidHolds then bucket.paidHolds = unexpiredAt(bucket.paidHolds, now) end
  if bucket.toppedOff and bucket.toppedOff.rememberUntil <= now then bucket.toppedOff = nil end
  if bucket.overruns then
    bucket.overruns = copy(bucket.overruns)
    for i, overrun in ipairs(bucket.overruns) do bucket.overruns[i] = copy(overrun) end
  end
  return bucket
end

local function maxOf(bucket, term)
  return (bucket.override or term).max
end

local function billedMaxOf(bucket, term)
  local maximum = maxOf(bucket, term)
  return maximum > 0 and maximum or term.max
end

local function refusesNewWork(bucket)
  return bucket.lockedUntil or bucket.blockedUntil or (bucket.override and bucket.override.max == 0)
end

local function usedOf(bucket, term)
  if not bucket.spent then return bucket.credits and creditsUsed(bucket) or bucket.leases and bucket.leases.total or 0 end
  local spent, previous = bucket.spent, bucket.previous
  if spent > term.max or previous and previous > term.max then
    local threshold = debtThreshold(bucket, term)
    spent = spentWithinLimit(threshold, spent, bucket.debtAbove)
    previous = previous and spentWithinLimit(threshold, previous, bucket.debtAbove)
  end
  return kinds[term.letter].used(bucket, term, spent, previous)
end

local function available(bucket, term)
  local left = maxOf(bucket, term) - usedOf(bucket, term)
  return refusesNewWork(bucket) and min(left, 0) or left
end

local function unusedAllowance(bucket, term, used)
  return max(0, billedMaxOf(bucket, term) - (used or usedOf(bucket, term)))
end

-- Of an allowance.
local function grantIn(bucket)
  return bucket.spent and bucket.spent < 0 and -bucket.spent or 0
end
