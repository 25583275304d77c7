-- ledger/kinds/calendar.ts. The term brings the caller's present period.
--- @include numbers protocol allowance

if kinds.c then
  local calendar = allowance()
  kinds.c = calendar

  local function isShorter(days, otherDays, bucket, term)
    return days * ((bucket.isMultiple or term.isMultiple) and 1 or 3) < otherDays
  end

  local function joinPeriod(bucket, term)
    local isChosen = bucket.periodEnd == 0 or isShorter(bucket.periodDays, term.days, bucket, term)
    if isChosen then bucket.periodDays, bucket.isMultiple = term.days, term.isMultiple end
    if term.finish > bucket.periodEnd and (isChosen or term.endDate == 0 or bucket.endDate == 0) then
      bucket.periodEnd, bucket.endDate = term.finish, term.endDate
    end
  end

  local function isOver(bucket, term)
    if term.start > bucket.lastChargedAt and term.source == 'caller' and isShorter(term.days, bucket.periodDays, bucket, term) then
      return true
    end
    if term.now < bucket.periodEnd then return false end
    if term.source == 'defaults' and bucket.lastChargedAt < bucket.periodEnd then return true end
    if term.startDate > 0 and bucket.endDate > 0 then return term.startDate >= bucket.endDate end
    return term.start >= bucket.periodEnd
  end

  function calendar.open(term, now)
    return {
      letter = 'c', spent = 0, debtAbove = 0, periodStart = term.start, periodEnd = 0, endDate = 0, periodDays = 0, lastChargedAt = now,
    }
  end

  function calendar.advance(bucket, term)
    local isEmpty = bucket.spent == 0 and term.source == 'caller' and not bucket.openHolds and not bucket.overruns
    if bucket.periodEnd > 0 and not isEmpty and not isOver(bucket, term) then return end
    endPeriod(bucket)
    bucket.periodStart, bucket.periodEnd = term.start, 0
  end

  function calendar.timeOf(bucket)
    return bucket.periodStart
  end

  function calendar.take(bucket, term, amount)
    if term.spentAt and term.spentAt < bucket.periodStart then return end
    bucket.spent = addSpent(bucket.spent, amount)
    if bucket.periodEnd == 0 then
      bucket.lastChargedAt = term.now
    elseif term.op == 'charge' or term.spentAt then
      bucket.lastChargedAt = max(bucket.lastChargedAt, term.now)
    end
    joinPeriod(bucket, term)
  end

  function calendar.refund(bucket, _, amount, bucketTime)
    if bucketTime >= bucket.periodStart then undoSpending(bucket, amount) end
  end

  function calendar.revoke(bucket, term)
    if bucket.periodEnd == 0 and bucket.spent + term.amount > 0 then return calendar.take(bucket, term, term.amount) end
    bucket.spent = addSpent(bucket.spent, term.amount)
  end

  function calendar.fill(bucket)
    topOffSpending(bucket)
    bucket.periodEnd = 0
  end

  function calendar.keptUntil(bucket, _, interval)
    return bucket.spent > 0 and bucket.periodEnd + interval or bucket.periodStart
  end
end
