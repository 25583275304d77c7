-- ledger/plainCharge.ts: the short way for charges that are each on one token bucket with nothing but spending.
-- Any other call falls through, with nothing written.
--- @include constants start recharge

-- Returns true if it has run all the steps.
local function runPlainCharges()
  local terms, spentOf, tickAtOf, termOf = {}, {}, {}, {}
  for text in gmatch(ARGV[3], '[^|]+') do
    local now, amount, max, rechargeAmount, interval = match(text, '^charge (%d+) ([1-9]%d*) t ([1-9]%d*) (%d+) (%S+)$')
    if not now then return false end
    terms[#terms + 1] = { now + 0.0, amount + 0.0, max + 0.0, rechargeAmount + 0.0, interval + 0.0 }
  end
  for place = 1, #program, ENTRY_LENGTH do
    local keyHigh, keyLow, termHigh, termLow, ending = byte(program, place, place + 4)
    local k = (keyHigh - DIGIT_ZERO) * 64 + keyLow - DIGIT_ZERO + 2
    local term = terms[(termHigh - DIGIT_ZERO) * 64 + termLow - DIGIT_ZERO + 1]
    local max, spent, tickAt, fraction = term[3], spentOf[k], tickAtOf[k], 0
    if not spent and values[k] then
      spent, tickAt = match(values[k], '^1t:(%d+):(%d+)$')
      if not spent then return false end
      spent, tickAt = spent + 0.0, tickAt + 0.0
    elseif not spent then
      spent, tickAt = 0.0, term[1]
    end
    if ending == CONTINUES or spent > max or tickAt > MAX_TIME then return false end
    if termOf[k] ~= term then spent, tickAt, fraction = recharge(spent, tickAt, fraction, term[1], term[4], term[5]) end
    if fraction > 0 then return false end
    spent = spent + term[2]
    if spent <= max then spentOf[k], tickAtOf[k], termOf[k] = spent, tickAt, term end
  end
  for k = 2, keyCount do
    local term = termOf[k]
    if term then
      local ttl = timeOfFull(spentOf[k], tickAtOf[k], 0, term[4], term[5]) - term[1] + EXPIRY_MARGIN_MS
      texts[k], ttls[k] = format('1t:%d:%d', spentOf[k], tickAtOf[k]), ttl <= MAX_TTL_MS and format('%d', ttl)
    end
    verdicts[k] = (term and CHANGED or UNCHANGED) .. (values[k] or '')
  end
  return true
end

-- For a single key, SET NX tells what `markForeignKeys` would, and saves a command.
if keyCount > 2 then markForeignKeys(2) end
if not ARGV[4] and runPlainCharges() then
  if keyCount > 2 or values[2] then return commit() end
  if texts[2] then return commit('NX') end
  verdicts[2] = nil
end
if keyCount == 2 then markForeignKeys(2) end
