-- ledger/kinds/allowance.ts and ledger/debt.ts. Only an allowance has `spent`.

local function addSpent(spent, amount)
  return min(spent + amount, MAX_BALANCE)
end

local function forgetSpending(bucket)
  bucket.spent, bucket.holds, bucket.heldCredits = min(bucket.spent, 0), nil, nil
end

local function undoSpending(bucket, amount)
  if bucket.spent > 0 then bucket.spent = max(0, bucket.spent - amount) end
end

local function debtLine(bucket, term)
  local maximum = bucket.override and max(term.max, bucket.override.max) or term.max
  return maximum == HUGE and 0 or maximum
end

local function countedUnder(line, spent, debtAbove)
  if line == 0 or spent <= line then return spent end
  return debtAbove > 0 and line + max(0, spent - max(debtAbove, line)) or line
end

local function debtOf(bucket, term)
  if bucket.debtAbove == 0 then return 0 end
  local line = debtLine(bucket, term)
  return line == 0 and 0 or max(0, bucket.spent - max(bucket.debtAbove, line))
end

local function mostSpent(bucket)
  return bucket.previous and max(bucket.spent, bucket.previous) or bucket.spent
end

-- What all allowances do alike. `used` is given the two totals, as they count under the caller's maximum.
local function allowance()
  return {
    used = function(_, _, spent) return spent end,
    periodOf = function(ticket) return ticket end,
    take = function(bucket, _, amount) bucket.spent = addSpent(bucket.spent, amount) end,
    revoke = function(bucket, term) bucket.spent = addSpent(bucket.spent, term.amount) end,
    grant = function(bucket, _, amount) bucket.spent = max(bucket.spent - amount, -MAX_BALANCE) end,
    fill = forgetSpending,
  }
end
