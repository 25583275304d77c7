-- ledger/amend.ts. An operation leaves `returned` or `uncovered` in its effect, for the pool's balance.

local operations = {}

function operations.spend(effect, bucket, term)
  if maxOf(bucket, term) == HUGE then return end
  local room = term.stopsAtZero and available(bucket, term) or HUGE
  if term.balance then room = billedMaxOf(bucket, term) - usedOf(bucket, term) end
  local own = max(0, min(term.amount, room))
  take(effect, own)
  effect.uncovered = term.amount - own
end

function operations.refund(effect, bucket, term)
  effect.returned = term.balance and repay(bucket, term) or NO_LOTS
  local returned = totalOf(effect.returned)
  local rest = term.amount - returned
  local granted = min(rest, term.granted)
  if bucket.spent then kinds[term.letter].refund(bucket, term, rest - granted) end
  effect.amount = effect.amount - rest + granted
  grant(effect, granted, HUGE)
  return rest > 0 or term.overrunId > 0 or returned > totalOf(term.credits)
end

function operations.restore(effect, _, term)
  grantAll(effect, term.credits)
end

function operations.grant(effect, bucket, term)
  if term.amount == 0 or (term.expiresAt or HUGE) <= term.now then return end
  grant(effect, term.amount, term.expiresAt or HUGE)
  if not term.alertBelow then return end
  local credits, armed = bucket.credits + totalOf(bucket.holds), {}
  for _, threshold in ipairs(term.alertBelow) do
    local at
    for _, old in ipairs(bucket.armed or NO_LOTS) do at = old.threshold == threshold and old.at or at end
    if credits > threshold then at = max(term.now, (at or 0) + 1) end
    if at then armed[#armed + 1] = { threshold = threshold, at = at } end
  end
  bucket.armed = armed[1] and armed
end

function operations.topOff(_, bucket, term)
  if bucket.overruns then closeOverrun(bucket, term) end
  if bucket.spent and term.rememberFor then
    local at = max(term.now, (bucket.toppedOff and bucket.toppedOff.at or 0) + 1)
    bucket.toppedOff = { at = at, rememberUntil = term.now + term.rememberFor }
  end
  kinds[term.letter].fill(bucket)
  return true
end

function operations.override(_, bucket, term)
  bucket.override = term.override and { max = term.override[1], ends = term.override[2] }
  return true
end

function operations.block(_, bucket, term)
  bucket.blockedUntil = term.blockedUntil
  return true
end

-- An operation returns true if it has written its bucket, where no move has noted that.
local function operate(effect)
  local bucket, term, op = effect.bucket, effect.term, effect.term.op
  if term.endsHold then
    changeHolds(bucket, term.now, -term.endsHold[1], -term.endsHold[2], term.endsHold[3])
    effect.isWritten = true
  end
  if op == 'release' or op == 'renew' or op == 'revoke' then
    kinds[term.letter][op](bucket, term)
    effect.isWritten = true
  elseif operations[op] and operations[op](effect, bucket, term) then
    effect.isWritten = true
  end
end

local function collect(pool)
  local debt, uncovered, balance = debtOf(pool.bucket, pool.term), pool.uncovered or 0, pool.balance
  if not balance then return liftDebt(pool, debt) end
  local paid = debt + uncovered
  if billedMaxOf(pool.bucket, pool.term) > 0 then paid = min(paid, max(0, available(balance.bucket, balance.term))) end
  if paid > uncovered then liftDebt(pool, paid - uncovered) else take(pool, uncovered - paid) end
  draw(pool, paid)
end

local function amend(step)
  for i = 1, #step do operate(step[i]) end
  for i = 1, #step do
    if step[i].balance then grantAll(step[i].balance, step[i].returned) end
  end
  for i = 1, #step do
    if step[i].term.balance then collect(step[i]) end
  end
  return true
end
