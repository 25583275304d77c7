-- The short way for a charge on a plan: on calendars that can pay by themselves, and have nothing but spending in their
-- present period. Where servers share the subjects, none can send such a charge with its result, as guess.ts would. This
-- changes the stored text without decoding it, in a third of the time. Any other step it leaves as it is.
--- @include constants lane reply protocol lots load records

local PLAN_VALUE = '^2c:([1-9]%d*)(:%d+:%d+:0::%(p%d+/%d+/%d+/)(%d+)%)$'

-- What a term needs on this way; or false unless it is a `charge` or a `collect` with no options, which takes nothing from a balance.
local function readPlan(term)
  if term.letter == 'b' then return match(term.text, '^c%l+ %d+ 0 b 0 0 0$') or false end
  local now, start, finish, dates, rest = match(term.text, '^c%l+ (%d+) %d+ c %d+ 0 %d+ period=(%d+)/(%d+)/%d+/(%d+/%d+)(.*)')
  if not now or (rest ~= '' and not match(rest, '^ %a+alance=%d+$')) or term.finish == MAX_TIME then return false end
  local ttl = term.finish + term.interval - term.now + EXPIRY_MARGIN_MS
  return { now = now, period = ':' .. start .. ':' .. finish .. ':0::(p' .. start .. '/' .. dates .. '/', ttl = format('%d', ttl) }
end

-- Returns the text that an entry leaves under its key; true if it changes nothing; or nil if it needs the long way.
local function plainlyCharged(k, term)
  if term.plan == nil then term.plan = readPlan(term) end
  local plan = term.plan
  if plan and term.letter == 'b' then
    local balance, damaged = load(k, term)
    return not damaged and (not balance or balance.letter == 'b' and not balance.reserves) or nil
  end
  if not plan or current[k] then return nil end
  local spent, period, chargedAt = 0, plan.period, plan.now
  if values[k] then spent, period, chargedAt = match(values[k], PLAN_VALUE) end
  if period ~= plan.period or #chargedAt ~= #plan.now or spent + term.amount > term.max then return nil end
  if term.amount == 0 then return true end
  -- Both times have as many digits, so their texts compare as they do.
  return format('2c:%d', spent + term.amount) .. period .. (plan.now > chargedAt and plan.now or chargedAt) .. ')'
end

-- Returns false if the step needs the long way.
local function runPlainPlan(place, own)
  local step = {}
  repeat
    local k, term, isLast = readEntry(place)
    if term.op == 'record' and isLast and step[1] and not term.amount then
      local stored, damaged = load(k, term)
      local version, lowest, rest = match(own, OWN_VALUES)
      local record = not damaged and rewritten(recordAt(stored, term.now), version + 0.0, lowest, rest)
      if not record then return false end
      record.text = fillPayments(record.text, step)
      current[k], writtenBy[k] = record, term
    else
      local text = plainlyCharged(k, term)
      if not text then return false end
      local bucketTime = term.start or current[k] and current[k].openedAt or term.now
      step[#step + 1] = {
        key = k, text = text, term = term, bucket = NO_LOTS, due = term.amount, fromGrant = 0, bucketTime = bucketTime, expiring = NO_LOTS,
      }
    end
    place = place + ENTRY_LENGTH
  until isLast
  for i = 1, #step do
    local k, text = step[i].key, step[i].text
    if text ~= true then
      shownBefore[k] = shownBefore[k] or values[k] or ''
      values[k], texts[k], shownAfter[k], ttls[k] = text, text, text, step[i].term.plan.ttl
    end
  end
  return true
end
