-- cells.ts: runs the steps whose keys have no verdict yet, in order, and then stores what they have changed.
-- If one meets a value that is damaged, of an older form or of another kind, none counts. TypeScript then runs them.
-- protocol.ts explains the program, its terms and the own values. KEYS[1] is the replay marker, and kind `k` is a record.
--- @include constants start swaps numbers protocol bucket journal lifetime records leases transact value

-- By index in KEYS. `current` has the decoded values, and `writtenBy` the term that last wrote each. `sources` has the
-- stored text of a decoded value's leases if that is long, and otherwise false.
local current, writtenBy, sources = {}, {}, {}

-- Returns the value under a key, nil if there is none, or false if the term cannot use it.
local function load(k, term)
  if not values[k] and not current[k] then return nil end
  if not current[k] then
    local value = decodeValue(values[k])
    local leases = value and (value.openHolds or value.leases)
    current[k], sources[k] = value, leases and leases.size > MAX_LEASES_SENT and leases.source or false
  end
  return current[k] and current[k].letter == term.letter and current[k] or false
end

-- Runs the step that starts at `offset` in the program, and at `ownOffset` in the own values. Returns false if it cannot.
local function runStep(offset, ownOffset)
  local step, records, hasConflict = {}, nil, false
  repeat
    local k, term, isLast = readEntry(offset)
    local amount, id, rest = term.amount, nil, nil
    if not amount then
      amount, id, rest, ownOffset = match(ARGV[4], '^(%d+)/(%d+)/(%S*) ()', ownOffset)
      amount = amount + 0.0
    end
    local isFirst = sources[k] == nil and not current[k]
    local stored = load(k, term)
    if stored == false then return false end
    -- Most values have one step, which needs no copy. If that writes nothing, another step decodes the value again.
    local isOwn = isFirst and stored and term.letter ~= 'k' and not sources[k]
    if isOwn then current[k] = nil end
    if term.op == 'journal' then
      openJournal(step[term.of], recordAt(stored, term.now), k, term, id == '1', rest)
    elseif term.op ~= 'record' then
      step[#step + 1] = {
        key = k, bucket = workingCopy(stored, term, isOwn), term = term, cost = amount, id = id, rest = rest,
        amount = 0, isWritten = false, unpaid = 0, due = 0, debtsDue = 0,
      }
    elseif id then
      local record = rewritten(recordAt(stored, term.now), amount, id, rest)
      records, hasConflict = records or {}, hasConflict or not record
      records[#records + 1] = { key = k, value = record, term = term }
    end
    offset = offset + ENTRY_LENGTH
  until isLast
  step.hasRecords = records
  if hasConflict or not transact(step, step[1] and step[1].term.now) then return true end
  for i = 1, #step do
    local effect = step[i]
    if effect.isWritten then current[effect.key], writtenBy[effect.key] = effect.bucket, effect.term end
    local journal = effect.isWritten and effect.journal
    if journal and journal.isChanged then current[journal.key], writtenBy[journal.key] = journalRecord(journal), journal.term end
  end
  for i = 1, records and #records or 0 do
    local record = records[i]
    record.value.text = fillPayments(record.value.text, step)
    current[record.key], writtenBy[record.key] = record.value, record.term
  end
  return true
end

local hasRun, offset, ownOffset = program ~= '', 1, 1
while hasRun and offset < #program do
  hasRun = verdicts[keyAt(offset)] or runStep(offset, ownOffset)
  while byte(program, offset + 4) == CONTINUES do offset = offset + ENTRY_LENGTH end
  offset, ownOffset = offset + ENTRY_LENGTH, ARGV[4] and find(ARGV[4], '|', ownOffset, true) + 1
end

for k = 2, keyCount do
  local value, term = current[k], hasRun and writtenBy[k]
  if term then
    local before, leases, after = encodeValue(value)
    texts[k] = leases and leasesText(before, leases, after) or before
    -- Redis refuses a time to live below 1, and an error would leave half of the keys written.
    local ttl = max(0, (value.expiresAt or neededUntil(value, term)) - term.now) + EXPIRY_MARGIN_MS
    ttls[k] = ttl <= MAX_TTL_MS and format('%d', ttl)
  end
  -- Of a long list of leases, the reply has only those that the steps looked at. TypeScript will look at the same ones.
  verdicts[k] = verdicts[k] or not hasRun and CONFLICT
    or (term and CHANGED or UNCHANGED) .. (sources[k] and abridged(sources[k]) or values[k] or '')
end
return commit()
