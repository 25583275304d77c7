-- ledger/applyOperations.ts. An operation returns true if it has written its bucket, where no move has noted that.
--- @include constants numbers protocol lots bucket effects overflow overruns reserves settle transfer

local operations = {}

function operations.grant(effect, _, term)
  if term.amount == 0 or (term.expiresAt or HUGE) <= term.now then return end
  grant(effect, term.now, { { amount = term.amount, ends = term.expiresAt or HUGE } })
end

local function armAlerts(effect, bucket, term)
  local credits, armed = bucket.credits, {}
  bucket.balanceAfterOwnerChange = credits <= max(unpack(term.alertBelow)) and max(0, credits) or nil
  if effect.amount >= 0 then return end
  for _, threshold in ipairs(term.alertBelow) do
    local at
    for _, old in ipairs(bucket.armed or NO_LOTS) do at = old.amount == threshold and old.ends or at end
    if credits > threshold then at = max(term.now, (at or 0) + 1) end
    if at then armed[#armed + 1] = { amount = threshold, ends = at } end
  end
  bucket.armed = armed[1] and armed
end

function operations.revoke(_, bucket, term)
  if (term.expiresAt or HUGE) <= term.now then return revokeKeptCredits(bucket, term.amount, term.expiresAt) > 0 end
  kinds[term.letter].revoke(bucket, term)
  return true
end

function operations.topOff(_, bucket, term)
  local kind, old = kinds[term.letter], bucket.toppedOff or { at = 0, rememberUntil = 0 }
  if bucket.overruns then closeOverrun(bucket, term) end
  if bucket.spent and term.rememberFor then
    local at = max(term.now, bucket.spent > 0 and (bucket.tickAt or bucket.seenAt or bucket.lastChargedAt) or 0, old.at + 1)
    local keptUntil = kind.keptUntil(bucket, term.slowestAmount or term.rechargeAmount, term.slowestInterval or term.interval)
    local rememberUntil = min(max(term.now + term.rememberFor, keptUntil, old.rememberUntil), MAX_TIME)
    if rememberUntil > term.now then bucket.toppedOff = { at = at, rememberUntil = rememberUntil } end
  end
  kind.fill(bucket)
  bucket.lockedUntil = nil
  return true
end

function operations.override(_, bucket, term)
  bucket.override = term.override and { max = term.override[1], ends = term.override[2] }
  return true
end

function operations.lock(_, bucket, term)
  if bucket.lockedUntil or available(bucket, term) >= term.need then return end
  bucket.lockedUntil = term.lockedUntil
  return true
end

function operations.block(_, bucket, term)
  bucket.blockedUntil = term.blockedUntil
  return true
end

function operations.release(effect, bucket, term)
  kinds.l[term.op](bucket, term, effect.id)
  return true
end
operations.renew = operations.release

local function applyOperations(step)
  for i = 1, #step do
    local effect = step[i]
    local term = effect.term
    if term.source == 'charge' then
      settle(effect)
    elseif term.op == 'send' then
      if not sendCredits(effect, effect.bucket, term) then return false end
    elseif term.op == 'receive' then
      receiveCredits(effect, term, step[1])
    elseif operations[term.op] and operations[term.op](effect, effect.bucket, term) then
      effect.isWritten = true
    end
    if term.alertBelow and effect.isWritten then armAlerts(effect, effect.bucket, term) end
  end
  for i = 1, #step do
    if step[i].term.op == 'collect' or step[i].term.source == 'charge' then collect(step[i]) end
  end
  return true
end
