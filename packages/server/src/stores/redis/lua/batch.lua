-- stores/step/batch.ts: runs the steps in order over one read of their keys, then stores what changed.
--- @include constants lane reply numbers protocol bucket guesses journal lifetime load plainPlans records leases transact value

-- Runs the step that starts at `place`, whose entries' own values are in `own`.
local function runStep(place, own)
  local step, records, isLive, ownPlace = {}, nil, true, 1
  repeat
    local k, term, isLast = readEntry(place)
    local amount, id, rest = term.amount, nil, nil
    if not amount then
      amount, id, rest, ownPlace = match(own, OWN_VALUES, ownPlace)
      amount = amount + 0.0
    end
    local isFirst = sources[k] == nil and not current[k]
    local stored, damaged = load(k, term)
    -- Most values have one step, which needs no copy. If that writes nothing, another step decodes the value again.
    local isOwn = isFirst and stored and term.letter ~= 'k' and not sources[k]
    if isOwn then current[k] = nil end
    if damaged and term.op ~= 'topOff' and term.op ~= 'lapse' then isLive = false end
    if term.op == 'journal' then
      openJournal(step[term.of], recordAt(stored, term.now), k, term, id == '1', rest)
    elseif term.op ~= 'record' then
      step[#step + 1] = {
        key = k, bucket = workingCopy(stored, term, isOwn), term = term, cost = amount, id = id, rest = rest,
        amount = 0, isWritten = false, unpaid = 0, due = 0, debtsDue = 0,
      }
    elseif id then
      local record = rewritten(recordAt(stored, term.now), amount, id, rest)
      records, isLive = records or {}, isLive and record
      records[#records + 1] = { key = k, value = record, term = term }
    end
    place = place + ENTRY_LENGTH
  until isLast
  step.hasRecords = records
  if not isLive or not transact(step, step[1] and step[1].term.now) then return end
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
end

for i = 1, #stepsLeft, 2 do
  local place, own = stepsLeft[i], stepsLeft[i + 1]
  if not (kinds.c and runPlainPlan(place, own)) then runStep(place, own) end
end

for k = 2, keyCount do
  local value, term = current[k], writtenBy[k]
  if term then
    local before, roster, after = encodeValue(value)
    texts[k] = roster and leasesText(before, roster, after) or before
    shownAfter[k] = roster and roster.size > MAX_ROWS_SENT and before .. OTHER_ROWS .. after or texts[k]
    -- Redis refuses a time to live below 1, and an error would leave half a batch.
    local ttl = max(0, (value.expiresAt or neededUntil(value, term)) - term.now) + EXPIRY_MARGIN_MS
    ttls[k] = ttl <= MAX_TTL_MS and format('%d', ttl)
  end
  if sources[k] then shownBefore[k] = shownBefore[k] or abridged(sources[k]) end
end
return commit(verdicts)
