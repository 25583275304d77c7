-- The short way for a step on calendars that can pay by themselves, with nothing but spending in their present period.
-- It changes the stored text without decoding it. For any other step it returns nil, with nothing changed.

local PLAN_TERM = '^(%l+) (%d+) (%d+) c (%d+) 0 (%d+)(.-) period=(%d+)/(%d+)/%d+/(%d+/%d+)(.*)'
local PLAN_VALUE = '^2c:(%d+)(:%d+:%d+:0::%(p%d+/%d+/%d+/)(%d+)%)$'
local IDLE_BALANCE = { letter = 'b', max = 0, change = 0 }

local function readPlanTerm(text)
  if match(text, '^c%l+ %d+ 0 b 0 0 0$') then return IDLE_BALANCE end
  local op, now, amount, maximum, interval, fields, start, finish, dates, rest = match(text, PLAN_TERM)
  if not op or (rest ~= '' and not match(rest, '^ %a+alance=%d+$')) then return false end
  if op == 'refund' and match(fields, '^ charge=(%d+)/%d+/0/0$') ~= start then return false end
  if op ~= 'refund' and (fields ~= '' or (op ~= 'charge' and op ~= 'spend' and op ~= 'collect')) then return false end
  return {
    isCharge = op == 'charge', now = now, change = op == 'refund' and 0.0 - amount or amount + 0.0, max = maximum + 0.0,
    start = start, period = ':' .. start .. ':' .. finish .. ':0::(p' .. start .. '/' .. dates .. '/',
    ttl = format('%d', finish + 0.0 + interval - now + EXPIRY_MARGIN_MS),
  }
end

-- The text that a term leaves under a key, or true if it changes nothing.
local function plainlyChanged(k, term)
  if term == IDLE_BALANCE then
    local balance, damaged = load(k, term)
    return not damaged and (not balance or balance.letter == 'b')
  end
  if not term or current[k] then return nil end
  local stored, spent, period, chargedAt = plainText[k] or values[k], 0, term.period, term.now
  if stored then spent, period, chargedAt = match(stored, PLAN_VALUE) end
  if period ~= term.period or #chargedAt ~= #term.now then return nil end
  spent = spent + 0.0
  local after = spent + term.change
  if spent > term.max or after > term.max then return nil end
  if after == spent then return true end
  -- Both times have as many digits, so their texts compare as they do.
  if term.isCharge and term.now > chargedAt then chargedAt = term.now end
  return after > 0 and format('2c:%d', after) .. period .. chargedAt .. ')'
end

-- By index in ARGV; and by place in the step at hand.
local planTerms, keysOfStep, termsOfStep, textsOfStep = {}, {}, {}, {}

-- Writes the record that ends a step of `count` buckets, unless it is stale.
local function writesRecord(k, term, count)
  local stored, damaged = load(k, term)
  local record, payments = recordAt(stored, term.now), {}
  if damaged or not term.write or isStale(record, term.write) then return false end
  for i = 1, count do
    local own, balance = termsOfStep[i], current[keysOfStep[i]]
    local ticket = own.start or balance and balance.openedAt or term.now
    payments[i] = { due = own.change, fromGrant = 0, ticket = ticket + 0.0, expiring = NO_LOTS }
  end
  current[k], writtenBy[k] = rewritten(record, term.write, payments), term
  return true
end

-- Answers as `runStep` does.
local function runPlainStep(place)
  local count, writes = 0, 0
  repeat
    local k, t, isLast = readEntry(place)
    if planTerms[t] == nil then planTerms[t] = readPlanTerm(ARGV[t]) end
    local text = plainlyChanged(k, planTerms[t])
    if text then
      count = count + 1
      keysOfStep[count], termsOfStep[count], textsOfStep[count] = k, planTerms[t], text
    elseif isLast and termAt(t).op == 'record' and writesRecord(k, termAt(t), count) then
      writes = 1
    else
      return nil
    end
    place = place + ENTRY_LENGTH
  until isLast
  for i = 1, count do
    if textsOfStep[i] ~= true then
      plainText[keysOfStep[i]], plainTtl[keysOfStep[i]], writes = textsOfStep[i], termsOfStep[i].ttl, writes + 1
    end
  end
  return place, writes
end
