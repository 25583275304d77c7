-- ledger/charge.ts. An effect is its own share, and its own payment.

local function freeIn(effect)
  return available(effect.bucket, effect.term) - effect.debtsDue
end

local function spareFor(pool)
  return pool.balance and max(0, freeIn(pool.balance) - pool.balance.due) or 0
end

local function share(step)
  for i = 1, #step do
    local pool = step[i]
    local debt = pool.balance and debtOf(pool.bucket, pool.term) or 0
    if debt > 0 then
      pool.debtPaid = max(0, min(debt, freeIn(pool.balance)))
      pool.balance.debtsDue = pool.balance.debtsDue + pool.debtPaid
    end
  end
  for i = 1, #step do
    local pool = step[i]
    local gap = pool.balance and pool.due - max(0, available(pool.bucket, pool.term)) or 0
    if gap > 0 and gap <= spareFor(pool) and not isBlocked(pool.bucket) then
      pool.overflows, pool.due, pool.balance.due = gap, pool.due - gap, pool.balance.due + gap
    end
  end
end

local function isShort(effect)
  local bucket, term = effect.bucket, effect.term
  if effect.due > 0 then return effect.due > freeIn(effect) end
  if not term.failsOnDebt then return term.failsOnBlock and isBlocked(bucket) end
  local need = (maxOf(bucket, term) == 0 and 1 or 0) - (effect.debtPaid or 0)
  return isBlocked(bucket) or (need > available(bucket, term) and spareFor(effect) == 0)
end

local function payOwn(effect)
  local bucket, term, due = effect.bucket, effect.term, effect.due
  if term.op ~= 'charge' or effect.isShort or maxOf(bucket, term) == HUGE then return end
  effect.fromGrant = min(due, max(0, bucket.credits or bucket.spent and -bucket.spent or 0))
  effect.expiring = expiringIn(bucket, due)
  if due > 0 and bucket.overruns then closeOverrun(bucket, term) end
  take(effect, term.amount - (effect.overflows or 0))
  effect.ticket = kinds[term.letter].ticketOf(bucket, term)
end

local function hold(effect)
  local credits = (effect.overrunId or 0) > 0 and effect.overflows or 0
  if not effect.ticket or effect.due + credits == 0 then return end
  effect.heldUntil = holdEnd(effect.bucket, effect.term)
  changeHolds(effect.bucket, effect.term.now, effect.due, credits, effect.heldUntil)
  effect.isWritten = true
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
      liftDebt(step[i], step[i].debtPaid)
      draw(step[i], step[i].debtPaid)
    end
  end
  for i = 1, #step do payOwn(step[i]) end
  for i = 1, #step do
    if step[i].overflows then step[i].overrunId = draw(step[i], step[i].overflows) end
  end
  for i = 1, #step do
    if step[i].term.heldUntil then hold(step[i]) end
  end
  return true
end
