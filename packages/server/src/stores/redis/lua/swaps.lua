-- Database.ts: a group of keys that all have the text which the sender saw gets the sender's results, with no arithmetic here.
--- @include constants start

-- By index in KEYS: the text to store, its time to live if it has one, and the verdict.
local texts, ttls, verdicts = {}, {}, { false }

local function commit()
  for k = 2, keyCount do
    if texts[k] and ttls[k] then call('SET', KEYS[k], texts[k], 'PX', ttls[k]) end
    if texts[k] and not ttls[k] then call('SET', KEYS[k], texts[k]) end
  end
  return reply(verdicts, next(texts))
end

-- Returns the field that starts at `offset`, or false if it is empty; and where the next one starts.
local function fieldAt(offset)
  local ends = find(ARGV[5], '|', offset, true)
  return ends > offset and sub(ARGV[5], offset, ends - 1), ends + 1
end

if ARGV[5] and ARGV[5] ~= '' then
  local groups, hasFailed, offset = {}, {}, 1
  for k = 2, keyCount do
    local found, seen, upgraded = values[k] or false
    groups[k], offset = fieldAt(offset)
    seen, offset = fieldAt(offset)
    texts[k], offset = fieldAt(offset)
    ttls[k], offset = fieldAt(offset)
    upgraded, offset = fieldAt(offset)
    if seen == found or (seen == DAMAGED and found and not match(found, '^[!-{}~]+$')) then
      values[k] = upgraded or found
    else
      hasFailed[groups[k]] = true
    end
  end
  for k = 2, keyCount do
    if not hasFailed[groups[k]] then verdicts[k] = MATCHED end
    if not verdicts[k] or not texts[k] then texts[k] = nil end
  end
  if not next(hasFailed) then return commit() end
end
