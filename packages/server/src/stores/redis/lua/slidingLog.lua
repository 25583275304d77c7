-- ledger/kinds/slidingLog.ts
--- @include start numbers protocol lots allowance holdTotals

layouts.g = { 'spent', 'seenAt', 'window', 'debtAbove', 'log', 'heldLog' }

if kinds.g then
  local MAX_TIMES, slidingLog = 100, allowance()
  kinds.g = slidingLog

  local function withTotal(bucket, lots, total)
    local lacking = total - totalOf(lots)
    if lacking < 0 then return (splitLots(lots, total)) end
    return mergeDownTo(MAX_TIMES, lacking > 0 and addToLot(lots, lacking, bucket.seenAt + bucket.window) or lots, 0)
  end

  local function logsOf(bucket)
    local counted, totals = max(0, bucket.spent), bucket.holdTotals
    local held = totals and min(counted, totals.covered - totals.coveredByGrant) or 0
    return withTotal(bucket, bucket.log or NO_LOTS, counted - held), withTotal(bucket, bucket.heldLog or NO_LOTS, held)
  end

  local function lotAt(lots, ends)
    for _, lot in ipairs(lots) do
      if lot.ends >= ends then return lot end
    end
    return { amount = 0, ends = ends }
  end

  function slidingLog.open(term, now)
    return { letter = 'g', spent = 0, debtAbove = 0, seenAt = now, window = ceil(term.interval) }
  end

  function slidingLog.advance(bucket, term, now)
    local longer = term.source == 'caller' and ceil(term.interval) - bucket.window or 0
    local log, heldLog = logsOf(bucket)
    bucket.window, bucket.seenAt = bucket.window + longer, max(bucket.seenAt, now)
    local function live(lots)
      local moved = {}
      for i, lot in ipairs(lots) do moved[i] = { amount = lot.amount, ends = lot.ends + longer } end
      return unexpiredAt(moved, bucket.seenAt)
    end
    bucket.log, bucket.heldLog = live(log), live(heldLog)
    bucket.spent = min(bucket.spent, totalOf(bucket.log) + totalOf(bucket.heldLog))
    trackRefill(bucket, totalOf(heldLog) - totalOf(bucket.heldLog))
  end

  function slidingLog.refund(bucket, _, amount, bucketTime, chargedAt)
    local ends = max(bucketTime, chargedAt) + bucket.window
    if ends <= bucket.seenAt then return end
    bucket.log, bucket.heldLog = logsOf(bucket)
    bucket.log = addToLot(bucket.log, -amount, lotAt(bucket.log, ends).ends)
    undoSpending(bucket, amount)
  end

  function slidingLog.endHoldInLog(bucket, hold, spent)
    local log, heldLog = logsOf(bucket)
    local ends = hold.takenAt + bucket.window
    bucket.log = addToLot(log, spent, ends)
    bucket.heldLog = addToLot(heldLog, -hold.covered, lotAt(heldLog, ends).ends)
  end

  function slidingLog.keptUntil(bucket, _, interval)
    return bucket.seenAt + (bucket.spent > 0 and max(bucket.window, ceil(interval)) or 0)
  end

  function slidingLog.used(bucket) return bucket.spent end
  function slidingLog.timeOf(bucket) return bucket.seenAt end
  function slidingLog.periodOf() return 0 end
  slidingLog.fill = topOffSpending
end
