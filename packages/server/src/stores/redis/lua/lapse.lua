-- ledger/holds/lapse.ts and lapsed.ts
--- @include constants start numbers protocol lots effects holds journal overruns leases

local function rememberLapsedHold(bucket, hold, credits, overrunId)
  if not bucket.spent then credits = addToLot(credits, -amountAt(credits, HUGE), HUGE) end
  local expected = bucket.spent and max(0, hold.unsettled - hold.covered) or totalOf(credits)
  if expected == 0 and not credits[1] then return end
  local all = copy(bucket.lapsed or NO_LOTS)
  all[#all + 1] = { id = hold.id, ends = hold.ends, expected = expected, credits = credits, overrunId = overrunId }
  if #all > MAX_LAPSED then
    local sum = all[1].id == 0 and table.remove(all, 1) or { ends = 0, expected = 0, credits = NO_LOTS }
    local oldest = all[1]
    local own = takeOffOverrun(bucket, oldest.overrunId, oldest.credits)
    all[1] = {
      id = 0, ends = max(sum.ends, oldest.ends), expected = sum.expected + oldest.expected,
      credits = mergeDownTo(MAX_SUMMED_LOTS, addLots(sum.credits, own), hold.ends), overrunId = 0,
    }
  end
  bucket.lapsed = all
end

-- Returns the credits that it paid, and the id of the overrun that notes them.
local function takeLapsedHold(effect, id, ends, expected)
  local all, index = copy(effect.bucket.lapsed or NO_LOTS), nil
  for i, lapsed in ipairs(all) do
    if lapsed.id == id or (lapsed.id == 0 and ends <= lapsed.ends) then index = i end
  end
  if not index then return NO_LOTS, 0 end
  local found = table.remove(all, index)
  local credits, others = found.credits, NO_LOTS
  if found.id == 0 then credits, others = splitLots(credits, expected - max(0, found.expected - totalOf(credits))) end
  local rest = { id = 0, ends = found.ends, expected = max(0, found.expected - expected), credits = others, overrunId = 0 }
  if others[1] then table.insert(all, index, rest) end
  effect.bucket.lapsed, effect.isWritten = all[1] and all, true
  return credits, found.overrunId
end

local function postponesLapses(effect)
  local bucket, op = effect.bucket, effect.term.op
  if effect.balance or op == 'charge' or op == 'read' or op == 'endHold' then return false end
  return bucket.holdLimits or effect.term.skipsAdvance and op ~= 'lapse'
end

local function lapse(effect, hold)
  local bucket, term, ends, balance = effect.bucket, effect.term, hold.ends, ownBalanceOf(effect)
  local refillsGradually = term.refillsGradually
  if bucket.holdLimits then
    local under, own = bucket.holdLimits, copy(term)
    effect.term, own.max = own, under[1]
    if refillsGradually then own.rechargeAmount, own.interval = under[2], under[3] / 1000 end
  end
  if refillsGradually or not bucket.spent then advanceTo(effect, ends) end
  if balance then advanceTo(balance, ends) end
  local credits, overrunId = endHold(effect, ends, hold, hold.unsettled, refillsGradually)
  if bucket.spent then
    bucket.spent, effect.amount, effect.unpaid = bucket.spent + effect.unpaid, effect.amount + effect.unpaid, 0
  end
  rememberLapsedHold(bucket, hold, credits, overrunId)
  effect.term = term
end

local function lapseHolds(step, now)
  local due = {}
  for _, effect in ipairs(step) do
    local holds = effect.bucket.openHolds
    if holds and now >= holds.firstEnd and not postponesLapses(effect) then
      local rows
      rows, effect.bucket.openHolds = takeEndedLeases(holds, now)
      for _, text in ipairs(rows) do
        local digits, label = match(text, '^([^=;]*)=?([^;]*)')
        local row = readNumbers(digits)
        local hold = holdOf(table.remove(row, 1), row)
        hold.effect, hold.label, hold.order, due[#due + 1] = effect, label, #due, hold
      end
    end
  end
  table.sort(due, function(a, b)
    if a.ends ~= b.ends then return a.ends < b.ends end
    if a.id ~= b.id then return a.id < b.id end
    if a.amount ~= b.amount then return a.amount < b.amount end
    return a.order < b.order
  end)
  for i, hold in ipairs(due) do
    local payer, following = ownBalanceOf(hold.effect) or hold.effect, due[i + 1]
    lapse(hold.effect, hold)
    if not following or following.id ~= hold.id or (ownBalanceOf(following.effect) or following.effect) ~= payer then
      addJournalLine(payer, hold.ends, 'charge', hold.label)
    end
  end
  for _, effect in ipairs(step) do effect.hasLapses, effect.isWritten, effect.amount = effect.isWritten, false, 0 end
end
