-- ledger/records.ts and ledger/codec/payment.ts

local function recordAt(stored, now)
  return stored and now < stored.expiresAt and stored or { letter = 'k', version = 0, text = '', expiresAt = 0 }
end

local function isStale(record, write)
  return record.version < write.lowest or record.version > write.highest
    or record.expiresAt ~= (write.ifExpiresAt or record.expiresAt)
end

local function encodePayment(effect)
  if not effect.ticket then return '-' end
  local text = format('%d/%d/%d', effect.due, effect.fromGrant, effect.ticket)
  local overrunId, heldUntil = effect.overrunId or 0, effect.heldUntil or 0
  if effect.expiring[1] then return text .. format('/%d/%d^', overrunId, heldUntil) .. lotsText(effect.expiring) end
  return overrunId + heldUntil > 0 and text .. format('/%d/%d', overrunId, heldUntil) or text
end

local function rewritten(old, write, step)
  local index = 0
  local text = string.gsub(write.text, '%$', function()
    index = index + 1
    return encodePayment(step[index])
  end)
  local expiresAt = old.version == 0 and max(write.expiresAt, old.expiresAt + 1) or write.expiresAt
  return { letter = 'k', version = write.version, text = text, expiresAt = expiresAt }
end
