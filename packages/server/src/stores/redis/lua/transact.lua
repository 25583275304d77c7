-- ledger/transact.ts. A step is a list of effects.
--- @include numbers protocol allowance applyOperations charge effects invariants journal lapse overruns reserves

local function open(step, now)
  local mayLapse = false
  for i = 1, #step do
    local effect = step[i]
    local balance, holds = effect.term.balance, effect.bucket.openHolds
    if balance then effect.balance = step[balance] end
    if holds and now >= holds.firstEnd then mayLapse = true end
  end
  if mayLapse then lapseHolds(step, now) end
  for i = 1, #step do
    local effect = step[i]
    local bucket, term = effect.bucket, effect.term
    if not term.skipsAdvance then
      advanceTo(effect, now)
      local reserves = bucket.reserves
      if reserves and reserves.forAllowancesUntil < now and reserves.forAllowances > 0 then
        changeReserves(bucket, 0, -reserves.forAllowances, 0)
        addJournalLine(effect, now, 'expiry')
      end
    end
    if bucket.spent then effect.allowed = bucket.debtAbove > 0 and min(mostSpent(bucket), bucket.debtAbove) or mostSpent(bucket) end
  end
end

-- Returns false if the bucket would be left unsound.
local function close(effect)
  local bucket, term = effect.bucket, effect.term
  if bucket.spent and not term.skipsAdvance then
    if bucket.spent <= 0 then kinds[term.letter].advance(bucket, term, term.now) end
    local threshold = debtThreshold(bucket, term)
    if threshold > 0 then
      local allowed = max(threshold, effect.allowed)
      bucket.debtAbove = mostSpent(bucket) > allowed and allowed or 0
    end
    if bucket.overruns then pruneOverruns(bucket, term) end
  end
  if bucket.holdTotals and not bucket.openHolds and bucket.holdTotals.held == 0 then bucket.holdTotals, bucket.holdLimits = nil, nil end
  return isSound(bucket)
end

-- Returns false if the step is refused, needs a balance that it lacks, or would break an invariant.
local function transact(step, now)
  open(step, now)
  local isCharge, isRead = false, true
  for i = 1, #step do
    local term = step[i].term
    local op = term.op
    isCharge, isRead = isCharge or op == 'charge', isRead and (op == 'read' or op == 'lapse')
    local holds = term.balance and not step[i].balance and step[i].bucket.holdLimits and step[i].bucket.openHolds
    if holds and now >= holds.firstEnd then return false end
  end
  if isRead then return true end
  if not (isCharge and charge or applyOperations)(step) then return false end
  for i = 1, #step do
    local effect = step[i]
    if effect.journal then addOperationLine(effect) end
    if effect.hasLapses or effect.journal and effect.journal.isChanged then effect.isWritten = true end
    if effect.isWritten and not close(effect) then return false end
  end
  return true
end
