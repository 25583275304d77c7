-- stores/transact.ts

local function change(bucket, term)
  local algorithm = algorithms[term.algorithm]
  if term.kind == 'topOff' then
    bucket.spent, bucket.carry = min(bucket.spent, 0), 0
  elseif term.amount < 0 then
    algorithm.refund(bucket, term, -term.amount)
  else
    bucket.spent = min(bucket.spent + term.amount, MAX_BALANCE)
  end
  bucket.spent = max(bucket.spent - term.credit, -MAX_BALANCE)
  -- A bucket that this has filled drops its running interval.
  if bucket.spent <= 0 then algorithm.advance(bucket, term) end
  bucket.ceiling = (bucket.spent > term.max or bucket.carry > term.max) and term.max or 0
end

-- Takes a step's advanced buckets, each with its term. Changes them, and marks those to store as `written`.
local function transact(step)
  for _, bucket in ipairs(step) do
    local term = bucket.term
    bucket.written = term.kind ~= 'read'
    if term.kind == 'wary' and available(bucket, term) < 0 then return false end
    if term.kind == 'charge' or term.kind == 'dryRun' or term.kind == 'wary' then
      bucket.written = term.amount > 0 and term.amount <= available(bucket, term)
      if not bucket.written and term.amount > 0 and term.kind == 'charge' then return false end
    end
  end
  for _, bucket in ipairs(step) do
    if bucket.written then change(bucket, bucket.term) end
  end
  return true
end
