-- ledger/bucket.ts
--- @include numbers protocol lots allowance balance calendar slidingLog slots tokenBucket window

-- With `isOwn`, nothing else refers to `stored`, so it is changed in place and not copied.
local function workingCopy(stored, term, isOwn)
  local now = term.now
  if not stored then return kinds[term.letter].open(term, now) end
  local bucket = isOwn and stored or copy(stored)
  if bucket.override and bucket.override.ends <= now then bucket.override = nil end
  if bucket.blockedUntil and bucket.blockedUntil <= now then bucket.blockedUntil = nil end
  if bucket.lockedUntil and (bucket.lockedUntil <= now or (bucket.override or term).max == HUGE) then
    bucket.lockedUntil = nil
  end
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
