-- algorithms/windows.ts

if algorithms.f or algorithms.s then
  local windows = {}
  algorithms.f, algorithms.s = windows, windows

  local function windowOf(time, term)
    return floor(time / term.interval)
  end

  function windows.advance(bucket, term)
    if term.now <= bucket.at then return end
    local passed = windowOf(term.now, term) - windowOf(bucket.at, term)
    bucket.at = term.now
    if passed == 0 then return end
    bucket.carry = passed == 1 and term.algorithm == 's' and max(bucket.spent, 0) or 0
    bucket.spent = min(bucket.spent, 0)
  end

  function windows.used(bucket, term)
    local inView = max(0, (windowOf(bucket.at, term) + 1) * term.interval - bucket.at)
    return bucket.spent + min(bucket.carry, ceil(bucket.carry * inView / term.interval))
  end

  function windows.spend(bucket, term, amount)
    local age = term.chargedAt == 0 and 0 or windowOf(bucket.at, term) - windowOf(term.chargedAt, term)
    if age <= 0 then bucket.spent = addSpent(bucket.spent, amount) end
    if age == 1 and term.algorithm == 's' then bucket.carry = addSpent(bucket.carry, amount) end
  end

  function windows.refund(bucket, term, amount)
    local age = windowOf(bucket.at, term) - windowOf(term.chargedAt, term)
    if age == 0 and bucket.spent > 0 then bucket.spent = max(0, bucket.spent - amount) end
    if age == 1 then bucket.carry = max(0, bucket.carry - amount) end
  end

  function windows.forgettableAt(bucket, term)
    if bucket.spent == 0 and bucket.carry == 0 then return bucket.at end
    local ahead = bucket.spent > 0 and term.algorithm == 's' and 2 or 1
    return ceil((windowOf(bucket.at, term) + ahead) * term.interval)
  end
end
