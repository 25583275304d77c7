-- ledger/overruns.ts. A step changes only its own copies of a bucket's overruns: see `workingCopy` in bucket.lua.
--- @include constants numbers protocol lots

local function currentPeriod(bucket, term)
  local kind = kinds[term.letter]
  return kind.periodOf(kind.timeOf(bucket), term)
end

local function openOverrun(bucket, term)
  local last = bucket.overruns and bucket.overruns[#bucket.overruns]
  return last and last.period == currentPeriod(bucket, term) and last or nil
end

local function hasRepaid(overrun)
  return not overrun.repaid or overrun.repaid[1]
end

local function beginOverrun(bucket, term, now)
  local earlier, id = {}, max(now, 1)
  for _, old in ipairs(bucket.overruns or NO_LOTS) do
    id, old.repaid = max(now, old.lastId + 1), old.repaid and (unexpiredAt(old.repaid, now) or NO_LOTS)
    if hasRepaid(old) then earlier[#earlier + 1] = old end
  end
  if #earlier >= MAX_OVERRUNS then
    local first, second = earlier[1], table.remove(earlier, 2)
    first.lastId, first.credits = second.lastId, NO_LOTS
    first.repaid = addLots(first.repaid or NO_LOTS, second.repaid or NO_LOTS)
  end
  local overrun = { id = id, lastId = id, period = currentPeriod(bucket, term), max = HUGE, credits = NO_LOTS, repaid = NO_LOTS }
  earlier[#earlier + 1], bucket.overruns = overrun, earlier
  return overrun
end

local function addToOverrun(bucket, term, now, maximum, paid)
  local open = openOverrun(bucket, term) or beginOverrun(bucket, term, now)
  local credits = addLots(open.credits, paid)
  open.max = open.credits[1] and min(open.max, maximum) or maximum
  open.credits = { unpack(credits, max(1, #credits - MAX_LOTS + 1)) }
  return open.id
end

local function closeOverrun(bucket, term)
  local open = openOverrun(bucket, term)
  if open and open.credits[1] then open.period = HUGE end
end

local function repayOverrun(bucket, term, freed)
  local open, repaidLots = openOverrun(bucket, term), 0
  if not open then return NO_LOTS end
  local room = min(freed, open.max - kinds[term.letter].used(bucket, term, bucket.spent, bucket.previous))
  local credits, back = splitLots(open.credits, totalOf(open.credits) - room)
  for _, overrun in ipairs(bucket.overruns) do repaidLots = repaidLots + #(overrun.repaid or NO_LOTS) end
  if not back[1] or repaidLots >= MAX_REPAID_LOTS then return NO_LOTS end
  open.credits, open.repaid = credits, open.repaid and addLots(open.repaid, back)
  return back
end

local function takeOffOverrun(bucket, overrunId, paid)
  for _, overrun in ipairs(bucket.overruns or NO_LOTS) do
    if overrun.id <= overrunId and overrunId <= overrun.lastId then
      local own = NO_LOTS
      for _, lot in ipairs(paid) do
        local missing = max(0, lot.amount - amountAt(overrun.credits, lot.ends))
        local gone = overrun.repaid and min(missing, amountAt(overrun.repaid, lot.ends)) or missing
        own, overrun.credits = addToLot(own, lot.amount - gone, lot.ends), addToLot(overrun.credits, -lot.amount, lot.ends)
        overrun.repaid = overrun.repaid and addToLot(overrun.repaid, -gone, lot.ends)
      end
      return own
    end
  end
  return paid
end

local function pruneOverruns(bucket, term)
  local open, kept = openOverrun(bucket, term), {}
  for _, overrun in ipairs(bucket.overruns) do
    if overrun == open or hasRepaid(overrun) or overrun.id >= term.now then kept[#kept + 1] = overrun end
  end
  bucket.overruns = kept[1] and kept
end
