-- algorithms/bucket.ts

-- Spending beyond a maximum that was lowered later is forgiven; real debt is kept.
local function withoutFalseDebt(spent, ceiling, maximum)
  if spent <= maximum then return spent end
  return ceiling > 0 and maximum + max(0, spent - max(ceiling, maximum)) or maximum
end

-- A copy of the stored bucket as it stands at the term's time. A missing bucket is full.
local function bucketAt(stored, term)
  local bucket = { algorithm = term.algorithm, spent = 0, at = term.now, carry = 0, ceiling = 0, term = term }
  if not stored then return bucket end
  bucket.spent, bucket.at = withoutFalseDebt(stored.spent, stored.ceiling, term.max), stored.at
  if stored.algorithm == term.algorithm then bucket.carry = withoutFalseDebt(stored.carry, stored.ceiling, term.max) end
  algorithms[term.algorithm].advance(bucket, term)
  return bucket
end

local function available(bucket, term)
  local used = algorithms[term.algorithm].used
  return term.max - (used and used(bucket, term) or bucket.spent)
end

local function forgettableAt(bucket, term)
  if bucket.spent < 0 then return HUGE end
  return algorithms[term.algorithm].forgettableAt(bucket, term)
end
