-- ledger/charge.ts. An effect is its own share, and its own payment.
--- @include numbers protocol lots allowance bucket effects holds journal overflow overruns leases

local function creditsLeft(effect)
  return available(effect.bucket, effect.term) - effect.debtsDue
end

local function spareFor(pool)
  return pool.balance and max(0, creditsLeft(pool.balance) - pool.balance.due) or 0
end

local function shareOverflow(pool, balance)
  local bucket, term = pool.bucket, pool.term
  local gap = pool.due - max(0, available(bucket, term))
  if gap <= 0 or gap > spareFor(pool) or refusesNewWork(bucket) then return end
  local isSplit = not term.hasSamePayer or billedMaxOf(bucket, term) == 0
  if isSplit and term.isRepeat then return end
  pool.overflows, pool.due, balance.due = gap, pool.due - gap, balance.due + gap
  if not isSplit or not term.holdFor then return end
  pool.held, balance.held = pool.held - gap, balance.held + gap
  balance.unsettled, pool.unsettled = balance.unsettled + max(0, pool.unsettled - pool.held), min(pool.unsettled, pool.held)
end

local function share(step)
  for i = 1, #step do
    local effect = step[i]
    local term = effect.term
    if term.op == 'charge' and not (term.isRepeat and takeLease(effect.bucket.openHolds, effect.id)) then effect.due = effect.cost end
    if term.holdFor then effect.held, effect.unsettled = effect.due, effect.rest + 0.0 end
    local debt = ownBalanceOf(effect) and debtOf(effect.bucket, term) or 0
    if debt > 0 then
      effect.debtPaid = max(0, min(debt, creditsLeft(effect.balance)))
      effect.balance.debtsDue = effect.balance.debtsDue + effect.debtPaid
    end
  end
  for i = 1, #step do
    if step[i].balance then shareOverflow(step[i], step[i].balance) end
  end
end

local function isShort(effect)
  local bucket, term = effect.bucket, effect.term
  if effect.due > 0 then return effect.due > creditsLeft(effect) end
  if not term.failsOnDebt then return term.failsOnBlock and refusesNewWork(bucket) end
  local need = (maxOf(bucket, term) == 0 and 1 or 0) - (effect.debtPaid or 0)
  return refusesNewWork(bucket) or (need > available(bucket, term) and spareFor(effect) == 0)
end

-- Only a key's record needs the payment.
local function payOwn(effect, needsPayment)
  local bucket, term, due = effect.bucket, effect.term, effect.due
  if term.op ~= 'charge' or effect.isShort or maxOf(bucket, term) == HUGE then return end
  if needsPayment then
    effect.fromGrant = bucket.credits and due or min(due, grantIn(bucket))
    effect.expiring = term.holdFor and NO_LOTS or expiringIn(bucket, due)
  end
  if due > 0 and bucket.overruns then closeOverrun(bucket, term) end
  if term.holdFor then
    openHold(effect, effect.held, effect.unsettled, min(effect.held, due))
  else
    take(effect, effect.cost - (effect.overflows or 0))
  end
end

-- Returns false if the charge is refused.
local function charge(step)
  share(step)
  local isFree = true
  for i = 1, #step do
    if isShort(step[i]) then
      if not step[i].term.dryRun then return false end
      step[i].isShort = true
    end
    isFree = isFree and step[i].due == 0
  end
  for i = 1, isFree and 0 or #step do
    if step[i].debtPaid then
      moveDebtOut(step[i], step[i].debtPaid)
      overflow(step[i], step[i].debtPaid)
      if step[i].debtPaid > 0 then addJournalLine(step[i].balance, step[i].term.now, 'settlement') end
    end
  end
  for i = 1, #step do payOwn(step[i], step.hasRecords) end
  for i = 1, #step do
    local effect = step[i]
    if effect.overflows and not effect.term.holdFor then effect.overrunId = overflow(effect, effect.overflows) end
    if effect.expiring then effect.bucketTime = kinds[effect.term.letter].timeOf(effect.bucket) end
  end
  return true
end
