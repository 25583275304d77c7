-- ledger/codec/numbers.ts, and the builtins that only the long way needs.
--- @include constants start

local min, max, HUGE = math.min, math.max, math.huge

local function readNumber(text)
  local number = text + 0.0
  return number < 0 and HUGE or number
end

local function readNumbers(text)
  -- A table that grows is rebuilt each time that it doubles, so this one starts with room.
  local numbers, count = { nil, nil, nil, nil, nil, nil, nil, nil }, 0
  for digits in gmatch(text, '%-?%d+') do
    local number = digits + 0.0
    count = count + 1
    numbers[count] = number < 0 and HUGE or number
    if number > MAX_SAFE then numbers.isUnsafe = true end
  end
  return numbers
end

local function finite(number)
  return number == HUGE and -1 or number
end

-- Lots are { amount, ends } in a list, soonest first. They are never changed in place.
local function lotsOf(numbers, first)
  local lots = {}
  for i = first, #numbers - 1, 2 do lots[#lots + 1] = { amount = numbers[i], ends = numbers[i + 1] } end
  return lots
end

-- Each lot follows a slash.
local function lotsText(lots)
  local text = ''
  for i = 1, #lots do text = text .. format('/%d/%d', lots[i].amount, finite(lots[i].ends)) end
  return text
end

local function copy(from)
  local to = {}
  for name, value in pairs(from) do to[name] = value end
  return to
end
