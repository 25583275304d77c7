-- ledger/holds/openHold.ts and endHold.ts
--- @include constants start numbers protocol lots bucket holdTotals effects overflow reserves leases

-- From the numbers of a row, without its id.
local function holdOf(id, row)
  local amount, ends = row[1], row[2]
  return {
    id = id, amount = amount, ends = ends, takenAt = ends - (row[3] or 0), refilledSoFar = row[4] or 0,
    unsettled = amount - (row[5] or 0), covered = amount - (row[6] or 0),
  }
end

local function openHold(effect, amount, unsettled, covered)
  if amount == 0 then return end
  local bucket, term, refilledSoFar = effect.bucket, effect.term, 0
  local ends = term.now + term.holdFor
  if bucket.spent then
    addToHoldTotals(bucket, amount, covered)
    refilledSoFar = bucket.holdTotals.refilledSoFar
    if ownBalanceOf(effect) then
      bucket.holdLimits = { billedMaxOf(bucket, term), term.rechargeAmount, min(ceil(term.interval * 1000), MAX_SAFE) }
    end
    take(effect, covered)
    if covered < amount then reserve(effect.balance, 0, amount - covered, ends) end
  else
    reserve(effect, amount, 0)
  end
  local shape = covered < amount and ',%d,%d,%d' or unsettled < amount and ',%d,%d' or refilledSoFar > 0 and ',%d' or ''
  local row = format('%s,%d,%d,%d' .. shape, effect.id, amount, ends, term.holdFor, refilledSoFar, amount - unsettled, amount - covered)
  local journal = (ownBalanceOf(effect) or effect).journal
  row = journal and journal.label ~= '' and row .. '=' .. journal.label .. ';' or row .. ';'
  bucket.openHolds, effect.isWritten = addLease(bucket.openHolds, effect.id, row, amount, ends), true
end

local function payCredits(balance, hold, cost, released, unneeded)
  local kept = spendKeptCredits(balance.bucket, hold.takenAt, min(cost, hold.amount), released, unneeded)
  local live = drawCredits(balance, cost - totalOf(kept))
  return kept[1] and addLots(kept, live) or live
end

local function updatePastPeriod(effect, now, past, totals, change, grantReturned)
  local bucket, kind, spending, allPast = effect.bucket, kinds[effect.term.letter], change + grantReturned, {}
  totals.periodSpent, totals.windowTime = max(0, past.periodSpent + spending), past.windowTime
  for _, other in ipairs(bucket.pastHoldTotals) do
    allPast[#allPast + 1] = other ~= past and other or totals.held > 0 and totals or nil
  end
  bucket.pastHoldTotals = allPast[1] and allPast
  if grantReturned > 0 then kind.grant(bucket, now, grantReturned, HUGE) end
  if past.windowTime > 0 then kind.refund(bucket, effect.term, -spending, past.windowTime, 0) end
end

-- Returns the credits that it has paid, and the id of the overrun that notes them.
local function endHold(effect, now, hold, cost, mayUseRest)
  local bucket, term = effect.bucket, effect.term
  effect.isWritten = true
  if not bucket.spent then
    local credits = payCredits(effect, hold, cost, hold.amount, 0)
    reserve(effect, -hold.amount, 0)
    return credits, 0
  end

  local kind, balance, past = kinds[term.letter], ownBalanceOf(effect), pastTotalsOf(bucket, hold)
  local before, isPeriodGone = past or bucket.holdTotals, past and past.periodSpent == HUGE
  local unreservedCredits = balance and max(0, available(balance.bucket, balance.term)) or 0

  local billed = billedMaxOf(bucket, term) == HUGE and min(cost, hold.amount) or cost
  local isInLog = not past and bucket.window and hold.takenAt + bucket.window > bucket.seenAt
  if isInLog then hold.refilledSoFar = before.refilledSoFar end
  local unused = mayUseRest and not isPeriodGone and unusedAllowance(bucket, term, past and past.periodSpent) or 0
  local after, paid, uncovered, grantReturned = splitHoldCost(before, hold, billed, unused, isPeriodGone and 0 or unreservedCredits)
  if isInLog then kind.endHoldInLog(bucket, hold, max(0, min(paid, hold.amount, before.covered) - before.coveredByGrant)) end
  local spentChange, released = paid + after.covered - before.covered, reservedFor(before) - reservedFor(after)
  effect.amount = effect.amount + billed - uncovered - hold.amount + released
  if past then
    updatePastPeriod(effect, now, past, after, spentChange, grantReturned)
  else
    bucket.holdTotals, bucket.spent = after, bucket.spent + spentChange
  end

  local forCurrent = isPeriodGone and uncovered - (term.refillsGradually and 0 or released) or 0
  local fromCurrent = forCurrent > 0 and min(forCurrent, unusedAllowance(bucket, term)) or 0
  take(effect, fromCurrent)

  local due = uncovered - fromCurrent
  local inCredits = balance and max(0, min(due, released + unreservedCredits)) or 0
  effect.unpaid = effect.unpaid + due - inCredits
  if not balance then return NO_LOTS, 0 end
  local unneeded = term.refillsGradually and 0 or max(0, min(hold.amount - cost, reservedFor(before)))
  local credits = payCredits(balance, hold, inCredits, max(0, released), unneeded)
  reserve(balance, 0, -released, bucket.openHolds and bucket.openHolds.lastEnd)
  if past then return credits, 0 end
  if spentChange < 0 then reuseFreedAllowance(effect, now, -spentChange) end
  return credits, trackOverflow(effect, now, credits)
end
