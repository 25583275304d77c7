-- ledger/invariants.ts
--- @include constants numbers lots holdTotals

local function isAmount(amount)
  return amount <= MAX_BALANCE and amount >= -MAX_BALANCE and amount % 1 == 0
end

local function areSound(totals)
  local byGrant = totals.coveredByGrant
  return min(reservedFor(totals), totals.covered - byGrant, byGrant, totals.refilled, totals.initiallyCovered) >= 0
end

local function isSound(bucket)
  local held = bucket.openHolds and bucket.openHolds.total or 0
  if bucket.credits then
    return isAmount(bucket.credits) and totalOf(bucket.expiring) <= max(0, bucket.credits)
      and held == (bucket.reserves and bucket.reserves.own or 0)
  end
  if not bucket.spent then return true end
  if not isAmount(bucket.spent) then return false end
  if not bucket.holdTotals then return not bucket.pastHoldTotals and held == 0 end
  local total = bucket.holdTotals.held
  for i = 1, #(bucket.pastHoldTotals or NO_LOTS) do
    local past = bucket.pastHoldTotals[i]
    if not areSound(past) then return false end
    total = total + past.held
  end
  return areSound(bucket.holdTotals) and held > 0 and total == held
end
