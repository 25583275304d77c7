-- stores/format.ts

-- The bucket, or nil if the text is damaged, foreign or of a later format.
local function decodeBucket(text)
  local algorithm, spent, at, tail = match(text, '^1([tfs]):(%-?%d+):(%d+)(.*)')
  if not algorithm then return nil end
  local carry, ceiling = '0', '0'
  if tail ~= '' then carry, ceiling = match(tail, '^:(%d[%d.e-]*):(%d+)$') end
  if not carry or not tonumber(carry) then return nil end
  spent, at, carry, ceiling = spent + 0.0, at + 0.0, carry + 0.0, ceiling + 0.0
  local maxCarry = algorithm == 's' and MAX_BALANCE or algorithm == 't' and 1 or 0
  if spent > MAX_BALANCE or spent < -MAX_BALANCE or at > MAX_TIME or carry > maxCarry or ceiling > MAX_BALANCE then
    return nil
  end
  return { algorithm = algorithm, spent = spent, at = at, carry = carry, ceiling = ceiling }
end

local function encodeBucket(bucket)
  local head = format('1%s:%d:%d', bucket.algorithm, bucket.spent, bucket.at)
  if bucket.carry == 0 and bucket.ceiling == 0 then return head end
  return format('%s:%.17g:%d', head, bucket.carry, bucket.ceiling)
end

-- The time to live as text, or nil for never. Redis refuses one below 1, and an error would leave half a batch.
local function ttlOf(bucket, term)
  local ttl = max(0, forgettableAt(bucket, term) - term.now) + EXPIRY_MARGIN_MS
  return ttl <= MAX_TTL_MS and format('%d', ttl) or nil
end

-- next-charge's {"current":n,"lastUpdatedAt":ms}, with its fields in either order, in our format.
local function fromNextCharge(text, maximum)
  local current, at = match(text, '^{"current":([%d.e+]+),"lastUpdatedAt":([%d.e+]+)}$')
  if not current then at, current = match(text, '^{"lastUpdatedAt":([%d.e+]+),"current":([%d.e+]+)}$') end
  current, at = current and tonumber(current), at and tonumber(at)
  if not current or not at or at > MAX_TIME then return DAMAGED end
  return format('1t:%d:%d', max(0, maximum - floor((current + 0.0) * 1000 + 0.5)), floor(at))
end
