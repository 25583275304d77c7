-- algorithms/tokenBucket.ts, on buckets.

if algorithms.t then
  local tokenBucket = {}
  algorithms.t = tokenBucket

  function tokenBucket.advance(bucket, term)
    bucket.spent, bucket.at, bucket.carry =
      recharge(bucket.spent, bucket.at, bucket.carry, term.now, term.rechargeAmount, term.interval)
  end

  function tokenBucket.spend(bucket, _, amount)
    bucket.spent = addSpent(bucket.spent, amount)
  end

  function tokenBucket.refund(bucket, _, amount)
    if bucket.spent > 0 then bucket.spent = max(0, bucket.spent - amount) end
  end

  function tokenBucket.forgettableAt(bucket, term)
    if bucket.spent == 0 then return bucket.at end
    return timeOfFull(bucket.spent, bucket.at, bucket.carry, term.rechargeAmount, term.interval)
  end
end
