-- ledger/bucket.ts and ledger/lifetime.ts

local function copy(from)
  local to = {}
  for name, value in pairs(from) do to[name] = value end
  return to
end

-- What a bucket hands on when its pool becomes another kind: what is spent, when, and where its debt begins.
local function carry(bucket, term)
  if bucket.leases then return 0 - bucket.parkedGrant, 0, 0 end
  if bucket.spent then return bucket.spent, bucket.tickAt or bucket.seenAt or bucket.lastChargedAt, bucket.debtAbove end
  dropExpired(bucket, term)
  return 0 - bucket.credits, bucket.openedAt, 0
end

local function copyOf(stored, term)
  local kind, now = kinds[term.letter], term.now
  if not stored then return kind.open(term, 0, now, 0) end
  local bucket = copy(stored)
  if stored.letter ~= term.letter then
    bucket = kind.open(term, carry(bucket, term))
    bucket.override, bucket.blockedUntil = stored.override, stored.blockedUntil
  end
  if bucket.override and bucket.override.ends <= now then bucket.override = nil end
  if bucket.blockedUntil and bucket.blockedUntil <= now then bucket.blockedUntil = nil end
  if bucket.holds then bucket.holds = liveAt(bucket.holds, now) end
  if bucket.heldCredits then bucket.heldCredits = liveAt(bucket.heldCredits, now) end
  if bucket.toppedOff and bucket.toppedOff.rememberUntil <= now then bucket.toppedOff = nil end
  return bucket
end

local function maxOf(bucket, term)
  return (bucket.override or term).max
end

local function billedMaxOf(bucket, term)
  local maximum = maxOf(bucket, term)
  return maximum > 0 and maximum or term.max
end

local function isBlocked(bucket)
  return bucket.blockedUntil or (bucket.override and bucket.override.max == 0)
end

local function usedOf(bucket, term)
  if not bucket.spent then return bucket.leases and totalOf(bucket.leases) or -bucket.credits end
  local line, debtAbove = debtLine(bucket, term), bucket.debtAbove
  local previous = bucket.previous and countedUnder(line, bucket.previous, debtAbove)
  return kinds[term.letter].used(bucket, term, countedUnder(line, bucket.spent, debtAbove), previous)
end

local function available(bucket, term)
  local left = maxOf(bucket, term) - usedOf(bucket, term)
  return isBlocked(bucket) and min(left, 0) or left
end

local function forgettableAt(bucket, term)
  if bucket.spent and bucket.spent < 0 then return HUGE end
  local keptUntil = kinds[term.letter].keptUntil
  local time = keptUntil(bucket, term.rechargeAmount, term.interval)
  time = max(time, bucket.override and bucket.override.ends or 0, bucket.blockedUntil or 0)
  if not bucket.spent then return max(time, bucket.holds and bucket.holds[#bucket.holds].ends or 0) end
  if term.slowestInterval then time = max(time, keptUntil(bucket, term.slowestAmount, term.slowestInterval)) end
  if term.viewpoint == 'unknown' and mostSpent(bucket) > 0 then time = max(time, term.now + UNKNOWN_LIFE_MS) end
  for _, overrun in ipairs(bucket.overruns or NO_LOTS) do
    if overrun.isShared then time = max(time, overrun.id + OVERRUN_LIFE_MS) end
  end
  return max(time, bucket.toppedOff and bucket.toppedOff.rememberUntil or 0)
end
