-- ledger/lifetime.ts
--- @include constants numbers protocol allowance bucket holdTotals overruns

local function mayMoveCredits(bucket)
  local totals, overruns, pastHoldTotals = bucket.holdTotals, bucket.overruns, bucket.pastHoldTotals
  for i = 1, overruns and #overruns or 0 do
    if totals or hasRepaid(overruns[i]) then return true end
  end
  for i = 1, pastHoldTotals and #pastHoldTotals or 0 do
    if reservedFor(pastHoldTotals[i]) + pastHoldTotals[i].coveredByGrant > 0 then return true end
  end
  return totals and reservedFor(totals) + totals.coveredByGrant > 0
end

local function neededUntil(bucket, term)
  if grantIn(bucket) > 0 or bucket.lapsed or mayMoveCredits(bucket) then return HUGE end
  local keptUntil, override = kinds[term.letter].keptUntil, bucket.override
  local time = max(
    keptUntil(bucket, term.rechargeAmount, term.interval), override and override.ends or 0, bucket.blockedUntil or 0,
    bucket.lockedUntil or 0, bucket.openHolds and bucket.openHolds.lastEnd or 0, bucket.toppedOff and bucket.toppedOff.rememberUntil or 0
  )
  if not bucket.spent then return time end
  if term.slowestInterval then time = max(time, keptUntil(bucket, term.slowestAmount, term.slowestInterval)) end
  return term.source == 'defaults' and mostSpent(bucket) > 0 and max(time, term.now + UNKNOWN_LIFE_MS) or time
end
