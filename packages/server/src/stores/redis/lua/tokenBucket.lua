-- ledger/kinds/tokenBucket.ts

if kinds.t then
  local tokenBucket = allowance()
  kinds.t = tokenBucket

  function tokenBucket.open(_, spent, spentAt, debtAbove)
    return { letter = 't', spent = spent, debtAbove = debtAbove, tickAt = spentAt, tickFraction = 0 }
  end

  function tokenBucket.advance(bucket, term)
    local line = debtLine(bucket, term)
    local counted = countedUnder(line, bucket.spent, bucket.debtAbove)
    if term.viewpoint ~= 'current' and counted < bucket.spent then return end
    if line > 0 and bucket.debtAbove > 0 then bucket.debtAbove = line end
    bucket.spent, bucket.tickAt, bucket.tickFraction =
      recharge(counted, bucket.tickAt, bucket.tickFraction, term.now, term.rechargeAmount, term.interval)
    if counted > 0 and bucket.spent == 0 then forgetSpending(bucket) end
  end

  function tokenBucket.ticketOf(bucket)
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
