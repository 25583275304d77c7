-- stores/transact.ts. A step is a list of advanced buckets, each with its term.

local function spareOf(step, bucket)
  local balance = step[bucket.term.overflow or 0]
  return balance and max(0, available(balance) - balance.amount) or 0
end

local function moveOverflow(step, bucket)
  local gap = bucket.amount - max(0, available(bucket))
  local moved, balance = min(gap, spareOf(step, bucket)), step[bucket.term.overflow]
  if moved <= 0 or (bucket.term.kind ~= 'settle' and (moved < gap or isBlocked(bucket))) then return end
  bucket.amount, balance.amount = bucket.amount - moved, balance.amount + moved
end

local function isShort(step, bucket)
  if bucket.amount > 0 then return bucket.amount > available(bucket) end
  if bucket.term.kind ~= 'wary' then return false end
  return isBlocked(bucket) or ((maxOf(bucket) == 0 and 1 or 0) > available(bucket) and spareOf(step, bucket) == 0)
end

-- Marks the bucket as `written` if the step changes it. Returns false if it refuses the step.
local function decide(step, bucket)
  local kind, amount = bucket.term.kind, bucket.amount
  if bucket.algorithm == 'k' then
    bucket.written = true
    return bucket.spent >= amount and bucket.spent <= amount + bucket.term.credit
  end
  local isCharge = kind == 'charge' or kind == 'dryRun' or kind == 'wary'
  local short = isCharge and isShort(step, bucket)
  if short or maxOf(bucket) == HUGE then bucket.paysNothing = true end
  bucket.written = (not isCharge and kind ~= 'settle') or amount < 0 or bucket.term.credit > 0
    or (kind == 'settle' and bucket.algorithm == 'l') or (amount > 0 and not bucket.paysNothing)
  return not short or kind == 'dryRun'
end

local function change(bucket, term)
  local algorithm = algorithms[term.algorithm]
  local allowed = keepsExcess(term) and min(bucket.spent, bucket.ceiling > 0 and bucket.ceiling or HUGE) or 0
  if term.kind == 'topOff' then
    bucket.spent, bucket.carry = min(bucket.spent, 0), 0
    if term.algorithm == 'l' then bucket.text, bucket.at = '', 0 end
  elseif bucket.amount < 0 then
    algorithm.refund(bucket, term, -bucket.amount)
  else
    algorithm.spend(bucket, term, bucket.amount)
  end
  bucket.spent = max(bucket.spent - term.credit, -MAX_BALANCE)
  -- A bucket that this has filled drops its running interval.
  if bucket.spent <= 0 then algorithm.advance(bucket, term) end
  local maximum = debtLine(bucket, term)
  if maximum == 0 then return end
  maximum = max(maximum, allowed)
  bucket.ceiling = (bucket.spent > maximum or (term.algorithm == 's' and bucket.carry > maximum)) and maximum or 0
end

local function setOverride(bucket, stored)
  if stored and stored.algorithm == bucket.algorithm then copyState(stored, bucket) end
  bucket.override = readOverride(bucket.term.text or '')
end

-- Changes the buckets that are to be written. Returns false if the step changes nothing.
local function transact(step, storedOf)
  if step[1].term.kind == 'read' then return false end
  for i = 1, #step do
    if step[i].term.overflow then moveOverflow(step, step[i]) end
  end
  for i = 1, #step do
    if not decide(step, step[i]) then return false end
  end
  for i = 1, #step do
    local bucket = step[i]
    if bucket.algorithm == 'k' then
      algorithms.k.rewrite(bucket, step)
    elseif bucket.term.kind == 'override' then
      setOverride(bucket, storedOf(i))
    elseif bucket.written then
      change(bucket, bucket.term)
    end
  end
  return true
end
