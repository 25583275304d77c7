-- stores/batch.ts: runs the steps in order over one read of their buckets, then stores what changed.

local buckets = {}

-- The bucket under a key as the steps so far left it, and whether the key holds something that is not ours.
local function load(k, term)
  if not buckets[k] and values[k] then
    buckets[k] = decodeBucket(values[k])
    if not buckets[k] then
      values[k] = fromNextCharge(values[k], term.max)
      buckets[k] = decodeBucket(values[k])
    end
  end
  return buckets[k], values[k] and not buckets[k]
end

-- The keys of the step that is running.
local stepKeys = {}

local function storedOf(i)
  return buckets[stepKeys[i]]
end

-- Runs the step that starts at `place`. Returns where the next starts, and the number of buckets it changed.
local function runStep(place)
  local step, sound, writes = {}, true, 0
  repeat
    local k, term, isLast = readEntry(place)
    local stored, damaged = load(k, term)
    stepKeys[#step + 1] = k
    step[#step + 1] = bucketAt(stored, term)
    sound = sound and (not damaged or term.kind == 'topOff')
    place = place + ENTRY_LENGTH
  until isLast
  if not sound or not transact(step, storedOf) then return place, 0 end
  for i = 1, #step do
    if step[i].written then buckets[stepKeys[i]], writes = step[i], writes + 1 end
  end
  return place, writes
end

local function store(k, bucket, ...)
  local ttl = ttlOf(bucket, bucket.term)
  if ttl then return call('SET', KEYS[k], encodeBucket(bucket), 'PX', ttl, ...) end
  return call('SET', KEYS[k], encodeBucket(bucket), ...)
end

local place, writes = 1, 0
while place <= #program do
  local after, changed = runStep(place)
  place, writes = after, writes + changed
end

if unchecked then
  local foreign = writes > 0 and not store(2, buckets[2], 'NX') or writes == 0 and call('EXISTS', KEYS[2]) == 1
  if foreign then return sequence .. '|0|' .. DAMAGED end
else
  for k = 2, keyCount do
    if buckets[k] and buckets[k].written then store(k, buckets[k]) end
  end
end
return replyAfter(writes)
