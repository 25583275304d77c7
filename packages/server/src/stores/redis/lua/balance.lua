-- algorithms/balance.ts

if algorithms.b then
  local function nothing() end
  local balance = { advance = nothing, refund = nothing }
  algorithms.b = balance

  function balance.spend(bucket, _, amount)
    bucket.spent = addSpent(bucket.spent, amount)
  end

  function balance.forgettableAt(bucket)
    return bucket.spent > 0 and HUGE or bucket.at
  end
end
