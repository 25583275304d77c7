import { MAX_BALANCE } from '../../algorithms/amount.ts';
import { SLACK } from '../../algorithms/tokenBucket.ts';
import { EXPIRY_MARGIN_MS, MAX_TIME, MAX_TTL_MS } from '../format.ts';

/** How long Redis remembers a lane's last answer. A call sent again after this is not recognised. */
export const LANE_TTL_MS = 600_000;

/** Stands for a value that is not ours, in the script and in its reply. */
const DAMAGED = '!';

/**
 * Runs a batch of steps atomically. It mirrors `algorithms/`, `store/transact.ts` and `store/format.ts`;
 * `protocol.ts` writes its arguments and reads its reply.
 *
 * It uses no TIME, cjson, struct or cmsgpack, and touches declared keys only, because Upstash promises no more.
 * Numbers are always formatted, because Lua's own conversion keeps 14 digits.
 *
 * Redis runs the whole text for every call, so each closure and table costs time. Hence `text + 0` for
 * `tonumber`, few upvalues, and buckets that leave out `carry` and `ceiling` while those are 0.
 */
export const SCRIPT: string = `
local call, match, format, floor = redis.call, string.match, string.format, math.floor
local KEYS, ARGV = KEYS, ARGV
local sequence, program, keyCount = ARGV[1], ARGV[2], #KEYS
local values = call('MGET', unpack(KEYS))

-- A batch that has run before gets its first answer. One that was overtaken does nothing.
if values[1] and match(values[1], '^%d+') + 0 >= sequence + 0 then return values[1] end
if program == '' then
  call('SET', KEYS[1], sequence .. '|void', 'PX', '${LANE_TTL_MS}')
  return sequence .. '|void'
end

local function decode(text)
  local algorithm, spent, at, tail = match(text, '^1([tfs]):(%-?%d+):(%d+)(.*)')
  if not algorithm then return false end
  spent, at = spent + 0, at + 0
  if spent > ${MAX_BALANCE} or spent < -${MAX_BALANCE} or at > ${MAX_TIME} then return false end
  local bucket = { algorithm = algorithm, spent = spent, at = at, term = false }
  if tail == '' then return bucket end
  local carry, ceiling = match(tail, '^:(%d[%d.e-]*):(%d+)$')
  bucket.carry, bucket.ceiling = carry and tonumber(carry), ceiling and ceiling + 0
  local maxCarry = algorithm == 's' and ${MAX_BALANCE} or algorithm == 't' and 1 or 0
  return bucket.carry and bucket.carry <= maxCarry and bucket.ceiling <= ${MAX_BALANCE} and bucket or false
end

-- next-charge's {"current":n,"lastUpdatedAt":ms}, with its fields in either order, in our format.
local function fromNextCharge(text, max)
  local current, at = text:match('^{"current":([%d.e+]+),"lastUpdatedAt":([%d.e+]+)}$')
  if not current then at, current = text:match('^{"lastUpdatedAt":([%d.e+]+),"current":([%d.e+]+)}$') end
  current, at = current and tonumber(current), at and tonumber(at)
  if not current or not at or at > ${MAX_TIME} then return '${DAMAGED}' end
  return ('1t:%d:%d'):format(math.max(0, max - math.floor(current * 1000 + 0.5)), math.floor(at))
end

-- Returns spent, at and carry at the term's time, and what counts against the maximum.
local function advance(bucket, term)
  local now, interval, algorithm, max = term.now, term.interval, term.algorithm, term.max
  if not bucket then return 0, now, 0, 0 end
  local spent, at, carry = bucket.spent, bucket.at, bucket.algorithm == algorithm and bucket.carry or 0
  if spent > max or carry > max then
    -- Spending beyond a maximum that was lowered later is forgiven; real debt is kept.
    local debtFrom = (bucket.ceiling or 0) > 0 and math.max(bucket.ceiling, max) or math.huge
    spent = math.min(spent, max + math.max(0, spent - debtFrom))
    carry = math.min(carry, max + math.max(0, carry - debtFrom))
  end

  if algorithm == 't' then
    local ticks = (now - at - carry + ${SLACK}) / interval
    ticks = ticks < 1 and 0 or floor(ticks)
    local gained = ticks * term.rechargeAmount
    if gained >= spent then
      spent, at, carry = spent < 0 and spent or 0, now > at and now or at, 0
    elseif ticks > 0 then
      local offset = carry + ticks * interval
      local whole = floor(offset + ${SLACK})
      spent, at, carry = spent - gained, at + whole, offset - whole < ${SLACK} and 0 or offset - whole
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
  return spent, at, carry, spent + math.min(carry, math.ceil(carry * inView / interval))
end

-- Applies a term to an advanced bucket.
local function change(bucket, term, spent, at, carry)
  local amount, max, algorithm = term.amount, term.max, term.algorithm
  if term.kind == 'topOff' then
    spent, carry = math.min(spent, 0), 0
  elseif amount < 0 then
    local age = algorithm == 't' and 0 or floor(at / term.interval) - floor(term.chargedAt / term.interval)
    if age == 0 and spent > 0 then spent = math.max(0, spent + amount) end
    if age == 1 then carry = math.max(0, carry + amount) end
  else
    spent = spent + amount
    if spent > ${MAX_BALANCE} then spent = ${MAX_BALANCE} end
  end
  spent = spent - term.credit
  if spent < -${MAX_BALANCE} then spent = -${MAX_BALANCE} end
  if spent <= 0 and algorithm == 't' then at, carry = math.max(at, term.now), 0 end

  bucket = bucket or { algorithm = algorithm, spent = spent, at = at, term = term }
  bucket.algorithm, bucket.spent, bucket.at, bucket.term = algorithm, spent, at, term
  local ceiling = (spent > max or carry > max) and max or 0
  if bucket.carry or carry > 0 or ceiling > 0 then bucket.carry, bucket.ceiling = carry, ceiling end
  return bucket
end

-- Returns the value to store, and its TTL if it has one.
local function encode(bucket)
  local term, algorithm, spent, at, carry = bucket.term, bucket.algorithm, bucket.spent, bucket.at, bucket.carry or 0
  local value = format('1%s:%d:%d', algorithm, spent, at)
  if carry > 0 or (bucket.ceiling or 0) > 0 then value = format('%s:%.17g:%d', value, carry, bucket.ceiling) end
  if spent < 0 then return value end

  local fullAt, ceil = at, math.ceil
  if algorithm == 't' then
    if spent > 0 then fullAt = at + ceil(carry + ceil(spent / term.rechargeAmount) * term.interval - ${SLACK}) end
  elseif spent > 0 or carry > 0 then
    fullAt = ceil((floor(at / term.interval) + (spent > 0 and algorithm == 's' and 2 or 1)) * term.interval)
  end
  -- Redis refuses a TTL below 1, and an error between two writes would leave half a batch.
  local ttl = (fullAt > term.now and fullAt - term.now or 0) + ${EXPIRY_MARGIN_MS}
  return value, ttl <= ${MAX_TTL_MS} and format('%d', ttl)
end

local terms = { false }
for i = 3, #ARGV do
  local kind, now, amount, credit, chargedAt, algorithm, max, rechargeAmount, interval =
    match(ARGV[i], '^(%a+) (%d+) (%S+) (%d+) (%d+) (%a) (%d+) (%d+) (%S+)')
  terms[i - 2] = {
    kind = kind, now = now + 0, amount = amount + 0, credit = credit + 0, chargedAt = chargedAt + 0,
    algorithm = algorithm, max = max + 0, rechargeAmount = rechargeAmount + 0, interval = interval + 0,
  }
end

-- MGET reports a list or a hash as missing, which must not pass for a full bucket. One EXISTS finds out.
-- A lone charge saves that command: it learns the same from SET NX when it writes.
local lone = #program == 5 and terms[1].kind == 'charge'
if not lone then
  local missing = {}
  for k = 2, keyCount do
    if not values[k] then missing[#missing + 1] = KEYS[k] end
  end
  if #missing > 0 and call('EXISTS', unpack(missing)) > 0 then
    for k = 2, keyCount do
      if not values[k] and call('EXISTS', KEYS[k]) == 1 then values[k] = '${DAMAGED}' end
    end
  end
end

-- A step is walked forwards to see that every entry allows it, then backwards to write them all.
-- The turning point does both, so a step with one entry is walked once.
local buckets, writes, byte = { false, false }, 0, string.byte
local place, first, last, allowed = 1, 1, nil, true
while place <= #program do
  local keyHigh, keyLow, termHigh, termLow, ending = byte(program, place, place + 4)
  local k, term = (keyHigh - 48) * 64 + (keyLow - 48) + 2, terms[(termHigh - 48) * 64 + (termLow - 48) + 1]
  local bucket, kind = buckets[k - 1], term.kind
  if not bucket and values[k] then
    bucket = decode(values[k])
    if not bucket then
      values[k] = fromNextCharge(values[k], term.max)
      bucket = decode(values[k])
      allowed = allowed and (bucket or kind == 'topOff')
    end
    buckets[k - 1] = bucket
  end

  local spent, at, carry, used = advance(bucket, term)
  local write = kind ~= 'read'
  if kind == 'charge' or kind == 'dryRun' then
    write = term.amount > 0 and term.amount <= term.max - used
    allowed = allowed and (write or term.amount == 0 or kind == 'dryRun')
  end

  if ending == 59 then last = place end
  if last and allowed and write then buckets[k - 1], writes = change(bucket, term, spent, at, carry), writes + 1 end
  if not last then
    place = place + 5
  elseif allowed and place > first then
    place = place - 5
  else
    place, first, last, allowed = last + 5, last + 5, nil, true
  end
end

for k = 2, keyCount do
  local bucket, unchecked = buckets[k - 1], lone and not values[k]
  local foreign = false
  if bucket and bucket.term then
    local value, ttl = encode(bucket)
    if unchecked then
      foreign = not (ttl and call('SET', KEYS[k], value, 'NX', 'PX', ttl) or not ttl and call('SET', KEYS[k], value, 'NX'))
    elseif ttl then
      call('SET', KEYS[k], value, 'PX', ttl)
    else
      call('SET', KEYS[k], value)
    end
  elseif unchecked then
    foreign = call('EXISTS', KEYS[k]) == 1
  end
  if foreign then return sequence .. '|0|${DAMAGED}' end
  values[k] = values[k] or ''
end

values[1] = format('%s|%d', sequence, writes)
local reply = table.concat(values, '|')
-- A batch that changed nothing is harmless to run again, and a refusal must write nothing.
if writes > 0 then call('SET', KEYS[1], reply, 'PX', '${LANE_TTL_MS}') end
return reply
`;
