-- The values of a batch, by index in KEYS, as the steps so far left them.

-- Those that are decoded, and the term that last wrote each.
local current, writtenBy = {}, {}
-- What the short way wrote before that, and its time to live.
local plainText, plainTtl = {}, {}

-- The value under a key, and whether that is not ours, or not what the term expects.
local function load(k, term)
  if not current[k] and (plainText[k] or values[k]) then
    current[k] = decodeValue(plainText[k] or values[k])
    if not current[k] then
      values[k] = fromNextCharge(values[k], term.max)
      current[k] = decodeValue(values[k])
    end
  end
  local value = current[k]
  if value and (value.letter == 'k') == (term.letter == 'k') then return value, false end
  return nil, value or values[k]
end

-- Redis refuses a time to live below 1, and an error would leave half a batch.
local function store(k, ...)
  local value, term = current[k], writtenBy[k]
  if not term then return call('SET', KEYS[k], plainText[k], 'PX', plainTtl[k], ...) end
  local ttl = max(0, (value.expiresAt or forgettableAt(value, term)) - term.now) + EXPIRY_MARGIN_MS
  if ttl <= MAX_TTL_MS then return call('SET', KEYS[k], encodeValue(value), 'PX', format('%d', ttl), ...) end
  return call('SET', KEYS[k], encodeValue(value), ...)
end
