-- ledger/journal.ts and ledger/codec/journal.ts
--- @include constants start numbers lots

local function postedBalance(bucket)
  return bucket.credits + (bucket.reserves and totalOf(bucket.reserves.keptForHolds) or 0)
end

local function openJournal(effect, record, key, term, isCorrection, label)
  local first, balance, offset = match(record.text, '^(%d+),(%-?%d+);()')
  balance = (balance or 0) + 0.0
  effect.journal = {
    key = key, term = term, label = label, isCorrection = isCorrection, expired = 0,
    first = first and first + 0.0 or record.version + 1, last = record.version, balance = balance,
    text = first and sub(record.text, offset) or '', keptUntil = record.expiresAt < MAX_TIME and record.expiresAt or 0,
    opening = effect.term.op == 'trim' and 0 or postedBalance(effect.bucket) - balance,
  }
end

local function appendLine(journal, at, kind, amount, label, expiresAt)
  if amount == 0 then return end
  journal.text = journal.text .. format('%d,%s,%d,%d,', at, kind, amount, expiresAt or 0) .. (label or '') .. ';'
  journal.last, journal.balance, journal.isChanged = journal.last + 1, journal.balance + amount, true
  journal.keptUntil = max(journal.keptUntil, at + journal.term.retention)
end

local function addJournalLine(effect, at, kind, label, expiresAt)
  local journal = effect.journal
  if not journal then return end
  local opening, expired = journal.opening, journal.expired
  local amount = postedBalance(effect.bucket) - journal.balance - opening + expired
  if amount == 0 and expired == 0 and kind == 'expiry' then return end
  journal.opening, journal.expired = 0, 0
  appendLine(journal, at, 'opening', opening)
  appendLine(journal, at, kind == 'charge' and amount > 0 and 'settlement' or kind, amount, label, expiresAt)
  appendLine(journal, at, 'expiry', -expired)
end

local function addOperationLine(effect)
  local journal, term = effect.journal, effect.term
  local op = (term.op == 'send' or term.op == 'receive') and 'transfer' or term.op
  if op ~= 'trim' then
    local isOwners = op == 'grant' or op == 'revoke' or op == 'topOff' or op == 'transfer'
    local kind = isOwners and op or journal.isCorrection and 'settlement' or 'charge'
    return addJournalLine(effect, term.now, kind, journal.label, term.expiresAt)
  end
  if term.through < journal.first or term.through > journal.last then return end
  local finish = 0
  for _ = journal.first, term.through do finish = find(journal.text, ';', finish + 1, true) or 0 end
  journal.first, journal.text, journal.isChanged = term.through + 1, sub(journal.text, finish + 1), true
end

local function journalRecord(journal)
  local text = format('%d,%d;', journal.first, journal.balance) .. journal.text
  return { letter = 'k', version = journal.last, text = text, expiresAt = journal.balance == 0 and journal.keptUntil or MAX_TIME }
end
