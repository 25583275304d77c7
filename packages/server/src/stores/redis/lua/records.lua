-- ledger/records.ts and ledger/codec/payment.ts
--- @include start numbers

local function recordAt(stored, now)
  return stored and now < stored.expiresAt and stored or { letter = 'k', version = 0, text = '', expiresAt = 0 }
end

local function encodePayment(effect)
  if effect.sent then return format('%d:', effect.sent.amount) .. sub(lotsText(effect.sent.expiring), 2) end
  if not effect.bucketTime then return '-' end
  local term, overrunId, toppedOff = effect.term, effect.overrunId or 0, effect.bucket.toppedOff
  local text = format('%d/%d/', effect.due, effect.fromGrant) .. (term.letter == 'l' and effect.id or format('%d', effect.bucketTime))
  if overrunId > 0 or toppedOff or effect.expiring[1] then text = text .. format('/%d/0', overrunId) end
  if effect.expiring[1] then text = text .. '^' .. sub(lotsText(effect.expiring), 2) end
  if toppedOff then text = text .. format('+%d', toppedOff.at) end
  if not term.holdFor then return text end
  return text .. format('#%s/%d/%d/%d', effect.id, term.now + term.holdFor, effect.held, effect.unsettled)
end

-- The record as a write would leave it, but for the payments in its text. Returns nil if the write is stale.
local function rewritten(old, version, lowest, rest)
  local highest, ifExpiresAt, expiresAt, text = match(rest, '^(%d+)/(%-?%d+)/(%d+)/(.*)')
  if old.version < lowest + 0.0 or old.version > highest + 0.0 then return nil end
  if ifExpiresAt ~= '-1' and old.expiresAt ~= ifExpiresAt + 0.0 then return nil end
  expiresAt = old.version == 0 and max(expiresAt + 0.0, old.expiresAt + 1) or expiresAt + 0.0
  return { letter = 'k', version = version, text = text, expiresAt = expiresAt }
end

local function fillPayments(text, step)
  local index = 0
  return (string.gsub(text, '%$', function()
    index = index + 1
    return encodePayment(step[index])
  end))
end
