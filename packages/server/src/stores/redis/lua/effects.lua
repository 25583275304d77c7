-- ledger/effects.ts. An effect has a `bucket`, its `term` and its entry's own values, and notes what is done to it.
--- @include protocol lots journal reserves

local function advanceTo(effect, time)
  local bucket, advance = effect.bucket, kinds[effect.term.letter].advance
  while effect.journal and bucket.expiring and bucket.expiring[1].ends <= time do
    local ends = bucket.expiring[1].ends
    advance(bucket, effect.term, ends)
    addJournalLine(effect, ends, 'expiry')
  end
  advance(bucket, effect.term, time)
end

local function ownBalanceOf(effect)
  return effect.term.hasSamePayer and effect.balance
end

local function take(effect, amount)
  if amount == 0 then return end
  kinds[effect.term.letter].take(effect.bucket, effect.term, amount, effect.id)
  effect.amount, effect.isWritten = effect.amount + amount, true
end

local function grant(effect, now, credits)
  for i = 1, #credits do
    kinds[effect.term.letter].grant(effect.bucket, now, credits[i].amount, credits[i].ends)
    effect.amount, effect.isWritten = effect.amount - credits[i].amount, true
  end
end

local function expiringIn(bucket, amount)
  return bucket.expiring and splitLots(bucket.expiring, amount) or NO_LOTS
end

local function drawCredits(balance, amount)
  if amount == 0 then return NO_LOTS end
  local credits = creditsOf(amount, expiringIn(balance.bucket, amount))
  take(balance, amount)
  return credits
end

local function reserve(balance, own, forAllowances, ends)
  if own == 0 and forAllowances == 0 and not balance.bucket.reserves then return end
  local journal = balance.journal
  local before = journal and postedBalance(balance.bucket)
  changeReserves(balance.bucket, own, forAllowances, ends or 0)
  if journal then journal.expired = journal.expired + before - postedBalance(balance.bucket) end
  balance.isWritten = true
end
