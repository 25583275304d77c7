-- algorithms/tokenBucket.ts, on plain numbers so that the short ways need no tables.

-- Returns spent, at and carry at `now`.
local function recharge(spent, at, carry, now, rechargeAmount, interval)
  local ticks = (now - at - carry + SLACK) / interval
  ticks = ticks < 1 and 0 or floor(ticks)
  local gained = ticks * rechargeAmount
  -- A full bucket banks no progress.
  if gained >= spent then return spent < 0 and spent or 0.0, now > at and now or at, 0 end
  if ticks == 0 then return spent, at, carry end
  local offset = carry + ticks * interval
  local whole = floor(offset + SLACK)
  return spent - gained, at + whole, offset - whole < SLACK and 0 or offset - whole
end

local function timeOfFull(spent, at, carry, rechargeAmount, interval)
  return at + ceil(carry + ceil(spent / rechargeAmount) * interval - SLACK)
end
