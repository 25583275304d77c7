-- ledger/transact.ts. A step is a list of effects.

local function leavesSpending(term)
  return term.op == 'override' or term.op == 'block'
end

local function open(stored, term, key)
  local bucket = copyOf(stored, term)
  if not leavesSpending(term) then kinds[term.letter].advance(bucket, term) end
  if bucket.overruns then
    bucket.overruns = copy(bucket.overruns)
    for i, overrun in ipairs(bucket.overruns) do bucket.overruns[i] = copy(overrun) end
  end
  return {
    key = key, bucket = bucket, term = term, amount = 0, isWritten = false, debtsDue = 0,
    due = term.op == 'charge' and term.amount or 0,
    covered = bucket.spent and min(mostSpent(bucket), bucket.debtAbove > 0 and bucket.debtAbove or HUGE),
  }
end

local function close(effect)
  local bucket, term = effect.bucket, effect.term
  if not bucket.spent or leavesSpending(term) then return end
  if bucket.spent <= 0 then kinds[term.letter].advance(bucket, term) end
  local line = debtLine(bucket, term)
  if line > 0 then
    local allowed = max(line, effect.covered)
    bucket.debtAbove = mostSpent(bucket) > allowed and allowed or 0
  end
  if bucket.overruns then pruneOverruns(bucket, term) end
end

-- Returns false if the step is refused.
local function transact(step)
  local isCharge = false
  for i = 1, #step do
    local term = step[i].term
    if term.balance then step[i].balance = step[term.balance] end
    isCharge = isCharge or term.op == 'charge'
  end
  if not (isCharge and charge or amend)(step) then return false end
  for i = 1, #step do
    if step[i].isWritten then close(step[i]) end
  end
  return true
end
