-- ledger/lots.ts
--- @include numbers

local NO_LOTS = {}

local function totalOf(lots)
  local total = 0
  for i = 1, lots and #lots or 0 do total = total + lots[i].amount end
  return total
end

local function amountAt(lots, ends)
  for i = 1, #lots do
    if lots[i].ends == ends then return lots[i].amount end
  end
  return 0
end

local function addToLot(lots, amount, ends)
  local result, sum, i = {}, amountAt(lots, ends) + amount, 1
  while lots[i] and lots[i].ends < ends do result[i], i = lots[i], i + 1 end
  if sum > 0 then result[i] = { amount = sum, ends = ends } end
  for j = i, #lots do
    if lots[j].ends > ends then result[#result + 1] = lots[j] end
  end
  return result
end

local function addLots(lots, more)
  for i = 1, #more do lots = addToLot(lots, more[i].amount, more[i].ends) end
  return lots
end

local function splitLots(lots, amount)
  local first, rest = {}, {}
  for i = 1, #lots do
    local size, ends = lots[i].amount, lots[i].ends
    local part = max(0, min(size, amount))
    amount = amount - part
    if part > 0 then first[#first + 1] = { amount = part, ends = ends } end
    if part < size then rest[#rest + 1] = { amount = size - part, ends = ends } end
  end
  return first, rest
end

-- Those that have not ended, or nil if there are none.
local function unexpiredAt(lots, now)
  local live = {}
  for i = 1, #lots do
    if lots[i].ends > now then live[#live + 1] = lots[i] end
  end
  return live[1] and live
end

local function lastOf(lots, amount)
  return (select(2, splitLots(lots, totalOf(lots) - amount)))
end

local function creditsOf(amount, expiring)
  local lasting = amount - totalOf(expiring)
  return lasting > 0 and addToLot(expiring, lasting, HUGE) or expiring
end

local function mergeDownTo(count, lots, now)
  while #lots > count do
    local nearest, least = 1, nil
    for i = 1, #lots - 1 do
      local gap = lots[i + 1].ends <= now and 0 or lots[i + 1].ends - lots[i].ends
      if not least or gap < least then nearest, least = i, gap end
    end
    local lot = lots[nearest]
    lots = addToLot(addToLot(lots, -lot.amount, lot.ends), lot.amount, lots[nearest + 1].ends)
  end
  return lots
end
