-- ledger/kinds/window.ts
--- @include start numbers protocol allowance holdTotals

if kinds.f or kinds.s then
  local window = allowance()
  kinds.f, kinds.s = window, window

  function window.periodOf(time, term)
    return floor(time / term.interval)
  end

  local function ageOf(bucket, term, time)
    return floor(bucket.seenAt / term.interval) - floor(time / term.interval)
  end

  function window.open(term, now)
    return { letter = term.letter, spent = 0, debtAbove = 0, seenAt = now, previous = 0 }
  end

  function window.advance(bucket, term, now)
    local seenAt = bucket.seenAt
    if now <= seenAt then return end
    local passed = -ageOf(bucket, term, now)
    bucket.seenAt = now
    if passed == 0 then return end
    if term.letter == 's' then closeHoldTotals(bucket, HUGE, seenAt) end
    bucket.previous = passed == 1 and term.letter == 's' and max(bucket.spent, 0) or 0
    if bucket.previous > 0 then bucket.spent = 0 else endPeriod(bucket) end
  end

  function window.used(bucket, term, spent, previous)
    local inView = max(0, (floor(bucket.seenAt / term.interval) + 1) * term.interval - bucket.seenAt)
    return spent + min(previous, ceil(previous * inView / term.interval))
  end

  function window.timeOf(bucket)
    return bucket.seenAt
  end

  function window.take(bucket, term, amount)
    local age = term.spentAt and ageOf(bucket, term, term.spentAt) or 0
    if age <= 0 then bucket.spent = addSpent(bucket.spent, amount) end
    if age == 1 and term.letter == 's' then bucket.previous = addSpent(bucket.previous, amount) end
  end

  function window.refund(bucket, term, amount, bucketTime, chargedAt)
    local age = ageOf(bucket, term, max(bucketTime, chargedAt))
    if age == 0 then undoSpending(bucket, amount) end
    if age == 1 then bucket.previous = max(0, bucket.previous - amount) end
  end

  function window.fill(bucket)
    topOffSpending(bucket)
    bucket.previous = 0
  end

  function window.keptUntil(bucket, _, interval)
    if bucket.spent <= 0 and bucket.previous == 0 then return bucket.seenAt end
    local ahead = bucket.spent > 0 and bucket.letter == 's' and 2 or 1
    return ceil((floor(bucket.seenAt / interval) + ahead) * interval)
  end
end
