-- ledger/transfer.ts
--- @include numbers lots balance effects

-- Returns false if that is more than it can send.
local function sendCredits(effect, bucket, term)
  local unreserved = max(0, -creditsUsed(bucket))
  local amount = term.isAll and min(bucket.credits, unreserved) or term.amount
  if amount > unreserved then return false end
  local held, free = splitLots(bucket.expiring or NO_LOTS, bucket.credits - unreserved)
  local expiring, rest = splitLots(free, amount)
  effect.sent = { amount = amount, expiring = expiring }
  if amount == 0 then return true end
  local left = addLots(held, rest)
  bucket.credits, bucket.expiring, effect.isWritten = bucket.credits - amount, left[1] and left, true
  return true
end

local function receiveCredits(effect, term, sender)
  local sent = sender.sent or { amount = term.amount, expiring = term.credits or NO_LOTS }
  if sent.amount < 0 then return take(effect, -sent.amount) end
  grant(effect, term.now, creditsOf(sent.amount, sent.expiring))
end
