-- ledger/kinds/allowance.ts and ledger/debt.ts. Only an allowance has `spent`.
--- @include constants numbers lots holdTotals

local function addSpent(spent, amount)
  return min(spent + amount, MAX_BALANCE)
end

local function forgetSpending(bucket)
  bucket.spent = min(bucket.spent, 0)
end

local function endPeriod(bucket)
  closeHoldTotals(bucket, max(0, bucket.spent), 0)
  forgetSpending(bucket)
end

local function topOffSpending(bucket)
  closeHoldTotals(bucket, HUGE, 0)
  local allPast = bucket.pastHoldTotals and {}
  for i, past in ipairs(bucket.pastHoldTotals or NO_LOTS) do
    allPast[i] = copy(past)
    allPast[i].windowTime = 0
  end
  bucket.pastHoldTotals = allPast
  forgetSpending(bucket)
end

local function undoSpending(bucket, amount)
  local held = bucket.holdTotals and bucket.holdTotals.covered - bucket.holdTotals.coveredByGrant or 0
  if bucket.spent > held then bucket.spent = max(held, bucket.spent - amount) end
end

local function debtThreshold(bucket, term)
  local maximum = bucket.override and max(term.max, bucket.override.max) or term.max
  return maximum == HUGE and 0 or maximum
end

local function spentWithinLimit(threshold, spent, debtAbove)
  if threshold == 0 or spent <= threshold then return spent end
  return debtAbove > 0 and threshold + max(0, spent - max(debtAbove, threshold)) or threshold
end

local function debtOf(bucket, term)
  if bucket.debtAbove == 0 then return 0 end
  local threshold = debtThreshold(bucket, term)
  return threshold == 0 and 0 or max(0, bucket.spent - max(bucket.debtAbove, threshold))
end

local function mostSpent(bucket)
  return bucket.previous and max(bucket.spent, bucket.previous) or bucket.spent
end

-- What all allowances do alike. `used` is given the two totals, as they count under the caller's maximum.
local function allowance()
  return {
    used = function(_, _, spent) return spent end,
    periodOf = function(time) return time end,
    take = function(bucket, _, amount) bucket.spent = addSpent(bucket.spent, amount) end,
    revoke = function(bucket, term) bucket.spent = addSpent(bucket.spent, term.amount) end,
    grant = function(bucket, _, amount)
      bucket.spent = max(bucket.spent - amount, -MAX_BALANCE)
      if not bucket.holdTotals then return end
      local totals = copy(bucket.holdTotals)
      bucket.holdTotals, totals.coveredByGrant = totals, max(totals.coveredByGrant, totals.covered - max(0, bucket.spent))
    end,
  }
end
