-- The short way for a batch of charges, each on one token bucket with a plain value. Any other falls through, with nothing written.
--- @include constants lane recharge loneCharge reply

local function readPlainTerms()
  local terms = {}
  for i = 3, #ARGV do
    local now, amount, max, rechargeAmount, interval = match(ARGV[i], PLAIN_CHARGE)
    if not now then return nil end
    terms[i - 3] = { now + 0.0, amount + 0.0, max + 0.0, rechargeAmount + 0.0, interval + 0.0 }
  end
  return terms
end

-- Returns by key what the charges left: spent, at and the last term.
local function runPlainCharges(terms)
  local spentOf, tickAtOf, termOf = {}, {}, {}
  for place = 1, #program, ENTRY_LENGTH do
    local keyHigh, keyLow, termHigh, termLow, ending = byte(program, place, place + 4)
    local k = (keyHigh - DIGIT_ZERO) * 64 + keyLow - DIGIT_ZERO + 1
    local term = terms[(termHigh - DIGIT_ZERO) * 64 + termLow - DIGIT_ZERO]
    local max, spent, tickAt, fraction = term[3], spentOf[k], tickAtOf[k], 0
    if not spent and values[k + 1] then
      spent, tickAt = match(values[k + 1], PLAIN_VALUE)
      if not spent then return nil end
      spent, tickAt = spent + 0.0, tickAt + 0.0
    elseif not spent then
      spent, tickAt = 0.0, term[1]
    end
    if ending ~= ENDS_STEP or spent > max or tickAt > MAX_TIME then return nil end
    if termOf[k] ~= term then spent, tickAt, fraction = recharge(spent, tickAt, fraction, term[1], term[4], term[5]) end
    if fraction > 0 then return nil end
    spent = spent + term[2]
    if spent <= max then spentOf[k], tickAtOf[k], termOf[k] = spent, tickAt, term end
  end
  return spentOf, tickAtOf, termOf
end

local function storePlainCharges(spentOf, tickAtOf, termOf)
  for k = 1, keyCount - 1 do
    local term, spent, tickAt = termOf[k], spentOf[k], tickAtOf[k]
    if term then
      local value = format('1t:%d:%d', spent, tickAt)
      local ttl = timeOfFull(spent, tickAt, 0, term[4], term[5]) - term[1] + EXPIRY_MARGIN_MS
      texts[k + 1], ttls[k + 1], shownAfter[k + 1] = value, ttl <= MAX_TTL_MS and format('%d', ttl), WRITTEN
    end
  end
  return commit('')
end

local plainTerms = #program > ENTRY_LENGTH and readPlainTerms()
if plainTerms then
  local spentOf, tickAtOf, termOf = runPlainCharges(plainTerms)
  if spentOf then return storePlainCharges(spentOf, tickAtOf, termOf) end
end
