-- stores/format.ts

local function readOverride(text)
  local maximum, ends = match(text, '^(%-?%d+)/(%d+)$')
  if not maximum or (match(maximum, '^%-') and maximum ~= '-1') then return nil end
  return { max = readMax(maximum), ends = ends + 0.0 > 0 and ends + 0.0 or HUGE, text = text }
end

-- The bucket, or nil if the text is damaged, foreign or of a later format.
local function decodeBucket(value)
  local version, algorithm, spent, at, tail = match(value, '^([12])([tfscblk]):(%-?%d+):(%d+)(.*)')
  local carry, ceiling, override, text = '0', '0', '', nil
  if version == '2' then
    carry, ceiling, override, text = match(tail, '^:(%d[%d.e-]*):(%d+):([^:]*):([!-{}~]*)$')
  elseif not version or not match(algorithm, '[tfs]') then
    return nil
  elseif tail ~= '' then
    carry, ceiling = match(tail, '^:(%d[%d.e-]*):(%d+)$')
  end
  if not carry or not tonumber(carry) or (override ~= '' and not readOverride(override)) then return nil end
  spent, at, carry, ceiling = spent + 0.0, at + 0.0, carry + 0.0, ceiling + 0.0
  local maxCarry = carry == 0 and 0 or ({ t = 1, s = MAX_BALANCE, c = MAX_TIME, l = MAX_TIME })[algorithm] or 0
  if spent > MAX_BALANCE or spent < -MAX_BALANCE or at > MAX_TIME or carry > maxCarry or ceiling > MAX_BALANCE then
    return nil
  end
  override = override ~= '' and readOverride(override) or nil
  return {
    algorithm = algorithm, spent = spent, at = at, carry = carry, ceiling = ceiling, override = override, text = text,
  }
end

local function encodeBucket(bucket)
  local head, override = format('%s:%d:%d', bucket.algorithm, bucket.spent, bucket.at), bucket.override
  local isFirstFormat = not override and match(bucket.algorithm, '[tfs]')
  if isFirstFormat and bucket.carry == 0 and bucket.ceiling == 0 then return '1' .. head end
  head = format('%s:%.17g:%d', head, bucket.carry, bucket.ceiling)
  if isFirstFormat then return '1' .. head end
  return '2' .. head .. ':' .. (override and override.text or '') .. ':' .. (bucket.text or '')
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
  return format('1t:%d:%d', max(0, min(maximum, MAX_BALANCE) - floor((current + 0.0) * 1000 + 0.5)), floor(at))
end
