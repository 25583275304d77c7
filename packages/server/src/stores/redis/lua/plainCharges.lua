-- ledger/plainCharge.ts: the short way for charges that are each on one token bucket with nothing but spending.
-- Any other call falls through, with nothing written.
--- @include constants start recharge

-- Returns by index in KEYS what the charges leave: spent, tickAt and the last term. Returns nil if one is not plain.
local function runPlainCharges()
  local terms, buckets, offset = { nil }, { false, false }, 1
  while offset < #ARGV[3] do
    local now, amount, max, rechargeAmount, interval, ends =
      match(ARGV[3], '^charge (%d+) ([1-9]%d*) t ([1-9]%d*) (%d+) ([^ |]+)|()', offset)
    if not now then return nil end
    terms[#terms + 1], offset = { now + 0.0, amount + 0.0, max + 0.0, rechargeAmount + 0.0, interval + 0.0 }, ends
  end
  for entry = 1, #program, ENTRY_LENGTH do
    local keyHigh, keyLow, termHigh, termLow, ending = byte(program, entry, entry + 4)
    local k = (keyHigh - DIGIT_ZERO) * 64 + keyLow - DIGIT_ZERO + 2
    local term, bucket = terms[(termHigh - DIGIT_ZERO) * 64 + termLow - DIGIT_ZERO + 1], buckets[k]
    local spent, tickAt, fraction = 0.0, term[1], 0
    if bucket then
      spent, tickAt = bucket[1], bucket[2]
    elseif values[k] then
      spent, tickAt = match(values[k], '^1t:(%d+):(%d+)$')
      if not spent then return nil end
      spent, tickAt = spent + 0.0, tickAt + 0.0
    end
    if ending == CONTINUES or spent > term[3] or tickAt > MAX_TIME then return nil end
    if not bucket or bucket[3] ~= term then spent, tickAt, fraction = recharge(spent, tickAt, 0, term[1], term[4], term[5]) end
    if fraction > 0 then return nil end
    spent = spent + term[2]
    if spent <= term[3] and bucket then
      bucket[1], bucket[2], bucket[3] = spent, tickAt, term
    elseif spent <= term[3] then
      buckets[k] = { spent, tickAt, term }
    end
  end
  return buckets
end

-- For a single key that is written, SET NX tells what `markForeignKeys` would, and saves a command.
if keyCount > 2 then markForeignKeys(2) end
local buckets, hasWritten = not ARGV[4] and runPlainCharges(), false
if buckets and (keyCount > 2 or values[2] or buckets[2]) then
  for k = 2, keyCount do
    local bucket, verdict = buckets[k], UNCHANGED
    if bucket then
      local term, text, mode = bucket[3], format('1t:%d:%d', bucket[1], bucket[2]), values[k] and 'XX' or 'NX'
      local ttl = timeOfFull(bucket[1], bucket[2], 0, term[4], term[5]) - term[1] + EXPIRY_MARGIN_MS
      local isStored = ttl <= MAX_TTL_MS and call('SET', KEYS[k], text, mode, 'PX', format('%d', ttl))
        or ttl > MAX_TTL_MS and call('SET', KEYS[k], text, mode)
      verdict, hasWritten = isStored and CHANGED or CONFLICT, true
    end
    values[k] = verdict .. (values[k] or '')
  end
  return reply(values, hasWritten)
end
if keyCount == 2 then markForeignKeys(2) end
