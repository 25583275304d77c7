-- ledger/holds/holdTotals.ts
--- @include constants numbers lots

local function newHoldTotals(refilledSoFar, held, covered, coveredByGrant, refilled, initiallyCovered)
  return {
    refilledSoFar = refilledSoFar, held = held, covered = covered, coveredByGrant = coveredByGrant, refilled = refilled,
    initiallyCovered = initiallyCovered,
  }
end

local function reservedFor(totals)
  return totals.held - totals.covered - totals.refilled
end

local function addToHoldTotals(bucket, held, covered)
  local totals = bucket.holdTotals or newHoldTotals(0, 0, 0, 0, 0, 0)
  bucket.holdTotals = newHoldTotals(totals.refilledSoFar, totals.held + held, totals.covered + covered,
    totals.coveredByGrant + min(covered, max(0, -bucket.spent)), totals.refilled, totals.initiallyCovered + min(held, covered))
end

local function closeHoldTotals(bucket, periodSpent, windowTime)
  local totals = bucket.holdTotals
  if not totals or totals.held == 0 then return end
  local past, all = copy(totals), copy(bucket.pastHoldTotals or NO_LOTS)
  past.periodSpent, past.windowTime, all[#all + 1] = periodSpent, windowTime, past
  bucket.pastHoldTotals, bucket.holdTotals = all, newHoldTotals((totals.refilledSoFar + 1) % COUNTER_WRAP, 0, 0, 0, 0, 0)
end

local function trackRefill(bucket, atLeast)
  local totals = bucket.holdTotals
  local moved = totals and max(atLeast or 0, totals.covered - totals.coveredByGrant - max(0, bucket.spent)) or 0
  if moved <= 0 then return end
  bucket.holdTotals = newHoldTotals((totals.refilledSoFar + moved) % COUNTER_WRAP, totals.held, totals.covered - moved,
    totals.coveredByGrant, totals.refilled + moved, totals.initiallyCovered)
end

local function refilledSince(hold, totals)
  return totals.refilledSoFar - hold.refilledSoFar + (totals.refilledSoFar < hold.refilledSoFar and COUNTER_WRAP or 0)
end

local function pastTotalsOf(bucket, hold)
  for _, past in ipairs(bucket.pastHoldTotals or NO_LOTS) do
    if refilledSince(hold, past) < COUNTER_WRAP / 2 then return past end
  end
end

local function refilledShareOf(hold, totals)
  local claim = max(min(hold.covered, totals.refilled), totals.refilled - (totals.initiallyCovered - hold.covered))
  return max(totals.refilled - (totals.held - hold.amount), min(claim, hold.amount, refilledSince(hold, totals)))
end

-- Returns the totals afterwards, what the allowance pays, what it leaves uncovered, and the grant that returns.
local function splitHoldCost(before, hold, cost, unused, unreservedCredits)
  local held, ownRefilled = before.held - hold.amount, before.refilled > 0 and refilledShareOf(hold, before) or 0
  local due, refilled = cost - min(ownRefilled, max(0, cost - before.coveredByGrant)), before.refilled - ownRefilled
  local othersNeed = held - refilled
  local othersKeep = max(0, min(before.covered, othersNeed - reservedFor(before) - unreservedCredits))
  local paid = min(due, before.covered - othersKeep + unused)
  local covered = min(othersNeed, before.covered, before.covered + unused - paid)
  local grantLeft = max(0, before.coveredByGrant - paid)
  local coveredByGrant = min(grantLeft, covered)
  local after = newHoldTotals(before.refilledSoFar, held, covered, coveredByGrant, refilled, before.initiallyCovered - hold.covered)
  return after, paid, due - paid, grantLeft - coveredByGrant
end
