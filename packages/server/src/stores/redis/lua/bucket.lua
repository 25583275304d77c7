-- algorithms/bucket.ts

-- Spending beyond a maximum that was lowered later is forgiven; real debt is kept.
local function withoutFalseDebt(spent, ceiling, maximum)
  if spent <= maximum then return spent end
  return ceiling > 0 and maximum + max(0, spent - max(ceiling, maximum)) or maximum
end

local function debtLine(bucket, term)
  local maximum = bucket.override and max(term.max, bucket.override.max) or term.max
  return (maximum == HUGE or term.algorithm == 'l') and 0 or maximum
end

-- A settlement must not forgive what a plan has spent under a higher maximum.
local function keepsExcess(term)
  return term.algorithm == 'c' and term.kind == 'settle'
end

local function copyState(from, to)
  to.spent, to.at, to.carry, to.ceiling = from.spent, from.at, from.carry, from.ceiling
  if from.text then to.text = from.text end
end

-- For a pool whose algorithm has changed.
local function convert(stored, bucket)
  if stored.algorithm == 'l' then
    bucket.spent = 0 - stored.ceiling
  else
    bucket.spent, bucket.at, bucket.ceiling = stored.spent, stored.at, stored.ceiling
  end
  local granted = max(0, -bucket.spent)
  if bucket.algorithm == 'c' then bucket.carry = bucket.at + 1 end
  if bucket.algorithm == 'b' then bucket.spent, bucket.ceiling = 0 - granted, 0 end
  if bucket.algorithm == 'l' then bucket.spent, bucket.at, bucket.ceiling = 0, 0, granted end
end

-- A copy of the stored bucket as it stands at the term's time. A missing bucket is full. It also has room for
-- what its step will find out: its `amount` after overflow, and whether it is `written`.
local function bucketAt(stored, term)
  local bucket = {
    algorithm = term.algorithm, spent = 0, at = term.now, carry = 0, ceiling = 0,
    term = term, amount = term.amount, written = false,
  }
  if stored then
    if stored.override and stored.override.ends > term.now then bucket.override = stored.override end
    if stored.algorithm == term.algorithm then copyState(stored, bucket) else convert(stored, bucket) end
    local maximum = debtLine(bucket, term)
    if maximum > 0 and not keepsExcess(term) then
      bucket.spent = withoutFalseDebt(bucket.spent, bucket.ceiling, maximum)
      if term.algorithm == 's' then bucket.carry = withoutFalseDebt(bucket.carry, bucket.ceiling, maximum) end
      if bucket.ceiling > 0 then bucket.ceiling = maximum end
    end
  end
  algorithms[term.algorithm].advance(bucket, term)
  return bucket
end

local function maxOf(bucket)
  return (bucket.override or bucket.term).max
end

local function isBlocked(bucket)
  return bucket.override and bucket.override.max == 0
end

local function available(bucket)
  local used = algorithms[bucket.algorithm].used
  local left = maxOf(bucket) - (used and used(bucket, bucket.term) or bucket.spent)
  return isBlocked(bucket) and min(left, 0) or left
end

local function forgettableAt(bucket, term)
  if bucket.spent < 0 then return HUGE end
  return max(algorithms[term.algorithm].forgettableAt(bucket, term), bucket.override and bucket.override.ends or 0)
end
