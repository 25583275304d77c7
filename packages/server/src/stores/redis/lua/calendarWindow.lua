-- algorithms/calendarWindow.ts. The term brings the present period's start and finish.

if algorithms.c then
  local calendarWindow = {}
  algorithms.c = calendarWindow

  function calendarWindow.advance(bucket, term)
    if term.start >= bucket.carry then bucket.spent, bucket.at, bucket.carry = min(bucket.spent, 0), term.start, 0 end
  end

  function calendarWindow.spend(bucket, term, amount)
    if amount == 0 or (term.chargedAt ~= 0 and term.chargedAt < bucket.at) then return end
    bucket.spent, bucket.carry = addSpent(bucket.spent, amount), max(bucket.carry, term.finish)
  end

  function calendarWindow.refund(bucket, term, amount)
    if term.chargedAt >= bucket.at and bucket.spent > 0 then bucket.spent = max(0, bucket.spent - amount) end
  end

  function calendarWindow.forgettableAt(bucket, term)
    return bucket.spent > 0 and bucket.carry + term.interval or bucket.at
  end
end
