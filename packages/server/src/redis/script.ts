import { MAX_BALANCE } from '../algorithms/amount.ts';
import { EXPIRY_MARGIN_MS, MAX_TIME, MAX_TTL_MS } from '../store/format.ts';

/** How long Redis remembers a lane's last answer. A call sent again after this is not recognised. */
export const LANE_TTL_MS = 600_000;

/**
 * Runs a batch of steps atomically. It mirrors `algorithms/`, `store/transact.ts` and `store/format.ts`;
 * `protocol.ts` writes its arguments and reads its reply.
 *
 * It uses no TIME, cjson, struct or cmsgpack, and touches declared keys only, because Upstash promises no more.
 * Numbers are always formatted, because Lua's own conversion keeps 14 digits.
 */
export const SCRIPT: string = `
local call, floor, ceil, format, match = redis.call, math.floor, math.ceil, string.format, string.match
local SLACK, MAX_BALANCE, DAMAGED = 1e-6, ${MAX_BALANCE}, '!'

local sequence, program = ARGV[1], ARGV[2]
local values = call('MGET', unpack(KEYS))

-- A batch that has run before gets its first answer. One that was overtaken does nothing.
if values[1] and tonumber(match(values[1], '^%d+')) >= tonumber(sequence) then return values[1] end
if program == '' then
  call('SET', KEYS[1], sequence .. '|void', 'PX', '${LANE_TTL_MS}')
  return sequence .. '|void'
end

local function encode(bucket)
  if bucket.carry == 0 and bucket.ceiling == 0 then
    return format('1%s:%d:%d', bucket.algorithm, bucket.spent, bucket.at)
  end
  return format('1%s:%d:%d:%.17g:%d', bucket.algorithm, bucket.spent, bucket.at, bucket.carry, bucket.ceiling)
end

local function decode(text)
  local algorithm, spent, at, tail = match(text, '^1([tfs]):(%-?%d+):(%d+)(.*)$')
  if not algorithm then return nil end
  local carry, ceiling = 0, 0
  if tail ~= '' then
    carry, ceiling = match(tail, '^:(%d[%d.e-]*):(%d+)$')
    carry, ceiling = carry and tonumber(carry), ceiling and tonumber(ceiling)
    local maxCarry = algorithm == 's' and MAX_BALANCE or algorithm == 't' and 1 or 0
    if not carry or carry > maxCarry or ceiling > MAX_BALANCE then return nil end
  end
  spent, at = tonumber(spent), tonumber(at)
  if spent > MAX_BALANCE or spent < -MAX_BALANCE or at > ${MAX_TIME} then return nil end
  return { algorithm = algorithm, spent = spent, at = at, carry = carry, ceiling = ceiling, term = false }
end

-- next-charge's {"current":n,"lastUpdatedAt":ms}, with its fields in either order.
local function fromNextCharge(text, max)
  local current, at = match(text, '^{"current":([%d.e+]+),"lastUpdatedAt":([%d.e+]+)}$')
  if not current then at, current = match(text, '^{"lastUpdatedAt":([%d.e+]+),"current":([%d.e+]+)}$') end
  current, at = current and tonumber(current), at and tonumber(at)
  if not current or not at or at > ${MAX_TIME} then return DAMAGED end
  return format('1t:%d:%d', math.max(0, max - floor(current * 1000 + 0.5)), floor(at))
end

local function withoutFalseDebt(spent, ceiling, max)
  if spent <= max then return spent end
  if ceiling == 0 then return max end
  return max + math.max(0, spent - math.max(ceiling, max))
end

-- Returns spent, at and carry at the term's time, and what counts against the maximum.
local function advance(bucket, term)
  local now, interval, algorithm = term.now, term.interval, term.algorithm
  if not bucket then return 0, now, 0, 0 end
  local spent, at, carry = bucket.spent, bucket.at, bucket.algorithm == algorithm and bucket.carry or 0
  if spent > term.max or carry > term.max then
    spent = withoutFalseDebt(spent, bucket.ceiling, term.max)
    carry = withoutFalseDebt(carry, bucket.ceiling, term.max)
  end

  if algorithm == 't' then
    local ticks = (now - at - carry + SLACK) / interval
    ticks = ticks < 1 and 0 or floor(ticks)
    local gained = ticks * term.rechargeAmount
    if gained >= spent then
      spent, at, carry = spent < 0 and spent or 0, now > at and now or at, 0
    elseif ticks > 0 then
      local offset = carry + ticks * interval
      local whole = floor(offset + SLACK)
      spent, at, carry = spent - gained, at + whole, offset - whole < SLACK and 0 or offset - whole
    end
    return spent, at, carry, spent
  end

  if now > at then
    local passed = floor(now / interval) - floor(at / interval)
    at = now
    if passed > 0 then
      carry = passed == 1 and algorithm == 's' and spent > 0 and spent or 0
      spent = spent < 0 and spent or 0
    end
  end
  if carry == 0 then return spent, at, 0, spent end
  local inView = math.max(0, (floor(at / interval) + 1) * interval - at)
  return spent, at, carry, spent + math.min(carry, ceil(carry * inView / interval))
end

-- Applies a term to an advanced bucket, reusing the table if there is one.
local function change(bucket, term, spent, at, carry)
  local amount, max = term.amount, term.max
  if term.kind == 'topOff' then
    spent, carry = math.min(spent, 0), 0
  elseif amount < 0 then
    local age = term.algorithm == 't' and 0 or floor(at / term.interval) - floor(term.chargedAt / term.interval)
    if age == 0 and spent > 0 then spent = math.max(0, spent + amount) end
    if age == 1 then carry = math.max(0, carry + amount) end
  else
    spent = spent + amount
    if spent > MAX_BALANCE then spent = MAX_BALANCE end
  end
  spent = spent - term.credit
  if spent < -MAX_BALANCE then spent = -MAX_BALANCE end
  if spent <= 0 and term.algorithm == 't' then at, carry = math.max(at, term.now), 0 end
  local ceiling = (spent > max or carry > max) and max or 0
  if not bucket then
    return { algorithm = term.algorithm, spent = spent, at = at, carry = carry, ceiling = ceiling, term = term }
  end
  bucket.algorithm, bucket.spent, bucket.at = term.algorithm, spent, at
  bucket.carry, bucket.ceiling, bucket.term = carry, ceiling, term
  return bucket
end

local function timeToLive(bucket)
  local term, spent, fullAt = bucket.term, bucket.spent, bucket.at
  if spent < 0 then return nil end
  if term.algorithm ~= 't' then
    local windows = spent > 0 and term.algorithm == 's' and 2 or 1
    if spent > 0 or bucket.carry > 0 then fullAt = ceil((floor(fullAt / term.interval) + windows) * term.interval) end
  elseif spent > 0 then
    fullAt = fullAt + ceil(bucket.carry + ceil(spent / term.rechargeAmount) * term.interval - SLACK)
  end
  -- Redis refuses a TTL below 1, and an error between two writes would leave half a batch.
  local ttl = (fullAt > term.now and fullAt - term.now or 0) + ${EXPIRY_MARGIN_MS}
  return ttl <= ${MAX_TTL_MS} and format('%d', ttl) or nil
end

local function save(key, bucket, ...)
  local ttl = timeToLive(bucket)
  if ttl then return call('SET', key, encode(bucket), 'PX', ttl, ...) end
  return call('SET', key, encode(bucket), ...)
end

local terms = {}
for i = 3, #ARGV do
  local kind, now, amount, credit, chargedAt, algorithm, max, rechargeAmount, interval =
    match(ARGV[i], '^(%a+) (%d+) (%S+) (%d+) (%d+) (%a) (%d+) (%d+) (%S+)$')
  terms[i] = {
    kind = kind, now = tonumber(now), amount = tonumber(amount), credit = tonumber(credit),
    chargedAt = tonumber(chargedAt), algorithm = algorithm, max = tonumber(max),
    rechargeAmount = tonumber(rechargeAmount), interval = tonumber(interval),
  }
end

-- MGET reports a list or a hash as missing, which must not pass for a full bucket. One EXISTS finds out.
-- A lone charge saves that command: it learns the same from SET NX when it writes.
local lone = #program == 5 and terms[3].kind == 'charge'
if not lone then
  local missing = {}
  for k = 2, #KEYS do
    if not values[k] then missing[#missing + 1] = KEYS[k] end
  end
  if #missing > 0 and call('EXISTS', unpack(missing)) > 0 then
    for k = 2, #KEYS do
      if not values[k] and call('EXISTS', KEYS[k]) == 1 then values[k] = DAMAGED end
    end
  end
end

local buckets, damaged, writes = {}, {}, 0
for k = 1, #KEYS do buckets[k] = false end

-- Returns the key's index and the term of the entry at this place in the program.
local byte = string.byte
local function entryAt(place)
  local keyHigh, keyLow, termHigh, termLow, ending = byte(program, place, place + 4)
  local k, term = (keyHigh - 48) * 64 + keyLow - 46, terms[(termHigh - 48) * 64 + termLow - 45]
  if not buckets[k] and values[k] then
    buckets[k] = decode(values[k]) or false
    if not buckets[k] then
      values[k] = fromNextCharge(values[k], term.max)
      buckets[k] = decode(values[k]) or false
      damaged[k] = not buckets[k]
    end
  end
  return k, term, ending == 59
end

-- Returns whether the entry lets its step go ahead, whether it then writes, and the advanced bucket.
local function examine(k, term)
  local kind = term.kind
  if damaged[k] and not buckets[k] and kind ~= 'topOff' then return false end
  local spent, at, carry, used = advance(buckets[k], term)
  if kind ~= 'charge' and kind ~= 'dryRun' then return true, kind ~= 'read', spent, at, carry end
  if term.amount == 0 then return true, false end
  local affordable = term.amount <= term.max - used
  return affordable or kind == 'dryRun', affordable, spent, at, carry
end

local first, ok = 1, true
for place = 1, #program, 5 do
  local k, term, endsStep = entryAt(place)
  local allows, write, spent, at, carry = examine(k, term)
  ok = ok and allows
  if endsStep then
    -- Every entry has been examined, so all of them write or none.
    for earlier = place, ok and first or place + 1, -5 do
      if earlier < place then
        k, term = entryAt(earlier)
        allows, write, spent, at, carry = examine(k, term)
      end
      if write then buckets[k], writes = change(buckets[k], term, spent, at, carry), writes + 1 end
    end
    first, ok = place + 5, true
  end
end

if lone and not values[2] then
  local absent = writes > 0 and save(KEYS[2], buckets[2], 'NX') or writes == 0 and call('EXISTS', KEYS[2]) == 0
  if not absent then return sequence .. '|0|' .. DAMAGED end
  values[2] = ''
else
  for k = 2, #KEYS do
    if buckets[k] and buckets[k].term then save(KEYS[k], buckets[k]) end
    values[k] = values[k] or ''
  end
end

values[1] = format('%s|%d', sequence, writes)
local reply = table.concat(values, '|')
-- A batch that changed nothing is harmless to run again, and a refusal must write nothing.
if writes > 0 then call('SET', KEYS[1], reply, 'PX', '${LANE_TTL_MS}') end
return reply
`;
