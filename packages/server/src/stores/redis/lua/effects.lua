-- ledger/effects.ts and ledger/holds.ts. An effect has a `bucket` and its `term`, and notes what is done to it.

local function take(effect, amount)
  if amount == 0 then return end
  kinds[effect.term.letter].take(effect.bucket, effect.term, amount)
  effect.amount, effect.isWritten = effect.amount + amount, true
end

local function grant(effect, amount, expiresAt)
  if amount == 0 then return end
  kinds[effect.term.letter].grant(effect.bucket, effect.term, amount, expiresAt)
  effect.amount, effect.isWritten = effect.amount - amount, true
end

local function grantAll(effect, credits)
  for i = 1, credits and #credits or 0 do grant(effect, credits[i].amount, credits[i].ends) end
end

local function liftDebt(pool, amount)
  if amount == 0 then return end
  pool.bucket.spent, pool.amount, pool.isWritten = pool.bucket.spent - amount, pool.amount - amount, true
end

local function expiringIn(bucket, amount)
  return bucket.expiring and cut(bucket.expiring, amount) or NO_LOTS
end

local function draw(pool, amount)
  if amount == 0 then return 0 end
  local expiring, maximum = expiringIn(pool.balance.bucket, amount), billedMaxOf(pool.bucket, pool.term)
  take(pool.balance, amount)
  if not pool.term.hasSamePayer or (maximum == 0 and pool.amount <= 0) then return 0 end
  pool.isWritten = true
  return addToOverrun(pool.bucket, pool.term, maximum, withAmount(expiring, amount - totalOf(expiring), HUGE))
end

local function holdEnd(bucket, term)
  local count, grain = #(bucket.holds or NO_LOTS) + #(bucket.heldCredits or NO_LOTS), 1
  while count >= EXACT_HOLDS and grain * EXACT_HOLDS < term.heldUntil - term.now do grain = grain * 2 end
  return ceil(term.heldUntil / grain) * grain + 0.0
end

local function changeHolds(bucket, now, amount, credits, ends)
  bucket.holds = liveAt(withAmount(bucket.holds or NO_LOTS, amount, ends), now)
  if credits ~= 0 and bucket.spent then
    bucket.heldCredits = liveAt(withAmount(bucket.heldCredits or NO_LOTS, credits, ends), now)
  end
end
