-- ledger/kinds/tokenBucket.ts
--- @include recharge protocol allowance holdTotals

if kinds.t then
  local tokenBucket = allowance()
  kinds.t = tokenBucket

  function tokenBucket.open(_, now)
    return { letter = 't', spent = 0, debtAbove = 0, tickAt = now, tickFraction = 0 }
  end

  function tokenBucket.advance(bucket, term, now)
    local threshold = debtThreshold(bucket, term)
    local counted = spentWithinLimit(threshold, bucket.spent, bucket.debtAbove)
    if term.source ~= 'caller' and counted < bucket.spent then return end
    if threshold > 0 and bucket.debtAbove > 0 then bucket.debtAbove = threshold end
    bucket.spent, bucket.tickAt, bucket.tickFraction =
      recharge(counted, bucket.tickAt, bucket.tickFraction, now, term.rechargeAmount, term.interval)
    if counted > 0 and bucket.spent == 0 then forgetSpending(bucket) end
    if bucket.holdTotals then trackRefill(bucket) end
  end

  function tokenBucket.fill(bucket)
    forgetSpending(bucket)
    trackRefill(bucket)
  end

  function tokenBucket.timeOf(bucket)
    return bucket.tickAt
  end

  function tokenBucket.refund(bucket, _, amount)
    undoSpending(bucket, amount)
  end

  function tokenBucket.keptUntil(bucket, rechargeAmount, interval)
    if bucket.spent <= 0 then return bucket.tickAt end
    return timeOfFull(bucket.spent, bucket.tickAt, bucket.tickFraction, rechargeAmount, interval)
  end
end
