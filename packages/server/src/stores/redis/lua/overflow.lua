-- ledger/overflow.ts
--- @include numbers lots allowance bucket holdTotals effects overruns

local function trackOverflow(pool, now, credits)
  if not credits[1] or not ownBalanceOf(pool) then return 0 end
  local maximum = billedMaxOf(pool.bucket, pool.term)
  if maximum == 0 and pool.amount <= 0 then return 0 end
  pool.isWritten = true
  return addToOverrun(pool.bucket, pool.term, now, maximum, credits)
end

local function overflow(pool, amount)
  return trackOverflow(pool, pool.term.now, drawCredits(pool.balance, amount))
end

local function moveDebtOut(pool, amount)
  if amount == 0 then return end
  pool.bucket.spent, pool.amount, pool.isWritten = pool.bucket.spent - amount, pool.amount - amount, true
end

local function reuseFreedAllowance(pool, now, freed)
  local bucket, term = pool.bucket, pool.term
  local covered = bucket.holdTotals and min(freed, reservedFor(bucket.holdTotals)) or 0
  if covered > 0 then covered = min(covered, unusedAllowance(bucket, term)) end
  if covered > 0 then
    addToHoldTotals(bucket, 0, covered)
    reserve(pool.balance, 0, -covered)
  end
  bucket.spent = bucket.spent + covered
  local repaid = repayOverrun(bucket, term, freed - covered)
  grant(pool.balance, now, repaid)
  bucket.spent, pool.amount = bucket.spent + totalOf(repaid), pool.amount + covered + totalOf(repaid)
end

local function collect(pool)
  local unpaid, balance, isOwn = pool.unpaid, pool.balance, ownBalanceOf(pool)
  if not balance then return pool.term.balance or take(pool, unpaid) end
  local paid = unpaid + (isOwn and debtOf(pool.bucket, pool.term) or 0)
  if paid == 0 then return end
  if isOwn and billedMaxOf(pool.bucket, pool.term) > 0 then paid = min(paid, max(0, available(balance.bucket, balance.term))) end
  if paid > unpaid then moveDebtOut(pool, paid - unpaid) else take(pool, unpaid - paid) end
  overflow(pool, paid)
end
