-- ledger/settle.ts. `times` is { bucketTime, chargedAt, toppedOffAt, … }.
--- @include start numbers protocol lots bucket effects holds lapse overflow overruns leases

local function spend(effect, amount)
  local bucket, term = effect.bucket, effect.term
  if maxOf(bucket, term) == HUGE then return end
  local own = term.balance and min(amount, unusedAllowance(bucket, term)) or amount
  take(effect, own)
  effect.unpaid = effect.unpaid + amount - own
end

local function refund(effect, amount, granted, credits, overrunId, times)
  local bucket, term = effect.bucket, effect.term
  local kind, spent, toppedOff = kinds[term.letter], bucket.spent, bucket.toppedOff
  if effect.balance and credits[1] then
    credits = takeOffOverrun(bucket, overrunId, credits)
    grant(effect.balance, term.now, credits)
  end
  local rest = amount - totalOf(credits)
  granted = min(rest, granted)
  local isToppedOff = toppedOff and times[3] < toppedOff.at and times[2] <= toppedOff.at
  if spent and not isToppedOff then kind.refund(bucket, term, rest - granted, times[1], times[2]) end
  effect.amount = effect.amount - rest + granted
  grant(effect, term.now, creditsOf(granted, NO_LOTS))
  if rest > 0 or overrunId > 0 then effect.isWritten = true end
  if ownBalanceOf(effect) and not isToppedOff and kind.periodOf(times[1], term) == currentPeriod(bucket, term) then
    reuseFreedAllowance(effect, term.now, spent - bucket.spent)
  end
end

local function settleHold(effect)
  local bucket, term, cost, amount, rest = effect.bucket, effect.term, effect.cost, match(effect.rest, '^(%d+)(.*)')
  local row, others
  amount = amount + 0.0
  if amount > 0 then row, others = takeLease(bucket.openHolds, effect.id) end
  -- Needed only once the hold has lapsed: bucketTime, chargedAt, toppedOffAt, taken, fromGrant, until, unsettled.
  local numbers = not (row and row[1] == amount) and readNumbers(rest)
  local paid = row and amount - row[1] or numbers[7]
  if row then
    bucket.openHolds = others
    endHold(effect, term.now, holdOf(effect.id, row), max(0, cost - paid), true)
  elseif cost > paid then
    spend(effect, cost - paid)
  end
  if term.orphaned then reserve(effect, 0, -term.orphaned) end
  if paid == 0 then return end

  local back, taken, fromGrant, ends = max(0, paid - cost), numbers[4], numbers[5], numbers[6]
  local credits, overrunId = takeLapsedHold(effect, effect.id + 0.0, ends, bucket.spent and max(0, paid - taken) or paid)
  local journal = (effect.balance or effect).journal
  if journal and (credits[1] or not bucket.spent) then journal.isCorrection = true end
  if not bucket.spent then return grant(effect, term.now, lastOf(creditsOf(paid, credits), back)) end
  refund(effect, back, max(0, min(paid, fromGrant) - cost), lastOf(credits, back), overrunId, numbers)
end

local function settle(effect)
  local term = effect.term
  if term.op == 'endHold' then return settleHold(effect) end
  if term.op == 'spend' then return spend(effect, effect.cost) end
  if term.op == 'restore' then return grant(effect, term.now, term.credits or NO_LOTS) end
  local numbers = readNumbers(effect.rest)
  refund(effect, effect.cost, numbers[4], lotsOf(numbers, 6), numbers[5], numbers)
end
