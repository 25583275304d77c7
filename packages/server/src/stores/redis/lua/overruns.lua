-- ledger/overruns.ts. A step changes only its own copies of a bucket's overruns: see `open` in transact.lua.

local function presentPeriod(bucket, term)
  local kind = kinds[term.letter]
  return kind.periodOf(kind.ticketOf(bucket), term)
end

local function openOverrun(bucket, term)
  local last = bucket.overruns and bucket.overruns[#bucket.overruns]
  return last and last.period == presentPeriod(bucket, term) and last or nil
end

local function addToOverrun(bucket, term, maximum, credits)
  local open = openOverrun(bucket, term)
  if open then
    open.max, open.credits = min(open.max, maximum), withLots(open.credits, credits)
    return open.id
  end
  local kept, id = {}, max(term.now, 1)
  for _, overrun in ipairs(bucket.overruns or NO_LOTS) do
    id = max(term.now, overrun.id + 1)
    if overrun.isShared then kept[#kept + 1] = overrun end
  end
  while #kept > MAX_CLOSED do table.remove(kept, 1) end
  kept[#kept + 1] = { id = id, period = presentPeriod(bucket, term), max = maximum, isShared = false, credits = credits }
  bucket.overruns = kept
  return id
end

local function closeOverrun(bucket, term)
  local open = openOverrun(bucket, term)
  if open and open.credits[1] then open.period = HUGE end
end

local function pruneOverruns(bucket, term)
  local open, kept = openOverrun(bucket, term), {}
  for _, overrun in ipairs(bucket.overruns) do
    local neededUntil = overrun.id + (overrun.isShared and OVERRUN_LIFE_MS or 0)
    if neededUntil >= term.now or overrun == open then kept[#kept + 1] = overrun end
  end
  bucket.overruns = kept[1] and kept
end

local function takeOwn(bucket, term)
  for _, overrun in ipairs(bucket.overruns or NO_LOTS) do
    if overrun.id == term.overrunId then
      local own = NO_LOTS
      for _, lot in ipairs(term.credits or NO_LOTS) do
        own = withAmount(own, min(lot.amount, amountAt(overrun.credits, lot.ends)), lot.ends)
        overrun.credits = withAmount(overrun.credits, -lot.amount, lot.ends)
      end
      return own
    end
  end
  return term.credits or NO_LOTS
end

local function repay(bucket, term)
  local own, open, kind = takeOwn(bucket, term), openOverrun(bucket, term), kinds[term.letter]
  if not open or open.period ~= kind.periodOf(term.ticket, term) then return own end
  local rest = term.amount - totalOf(own)
  local room = min(rest, open.max - kind.used(bucket, term, bucket.spent, bucket.previous) + rest)
  local credits, others = cut(open.credits, totalOf(open.credits) - room)
  if others[1] then open.credits, open.isShared = credits, true end
  return withLots(own, others)
end
