-- The values of a batch, by index in KEYS, as the steps so far left them.
--- @include constants lane value

-- `current` has the decoded values, and `writtenBy` the term that last wrote each. `sources` has the stored text of a
-- decoded value's roster if that is long, and otherwise false.
local current, writtenBy, sources = {}, {}, {}

-- The value under a key, and whether that is not ours, or not what the term expects.
local function load(k, term)
  local value = current[k]
  if not value and values[k] then
    value = decodeValue(values[k])
    if not value then
      values[k] = fromNextCharge(values[k], term.letter ~= 'k' and term.max)
      value = decodeValue(values[k])
    end
    local roster = value and (value.openHolds or value.leases)
    current[k], sources[k] = value, roster and roster.size > MAX_ROWS_SENT and roster.source or false
  end
  if value and (value.letter == 'k') == (term.letter == 'k') then return value, false end
  return nil, value or values[k]
end
