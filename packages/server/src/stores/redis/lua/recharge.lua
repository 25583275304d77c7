-- ledger/kinds/tokenBucket.ts, on plain numbers so that the short ways need no tables.
--- @include constants start

-- Returns spent, tickAt and fraction at `now`.
local function recharge(spent, tickAt, fraction, now, rechargeAmount, interval)
  local ticks = (now - tickAt - fraction + SLACK) / interval
  ticks = ticks < 1 and 0 or floor(ticks)
  local gained = ticks * rechargeAmount
  -- A full bucket banks no progress.
  if gained >= spent then return spent < 0 and spent or 0.0, now > tickAt and now or tickAt, 0 end
  if ticks == 0 then return spent, tickAt, fraction end
  local offset = fraction + ticks * interval
  local whole = floor(offset + SLACK)
  return spent - gained, tickAt + whole, offset - whole < SLACK and 0 or offset - whole
end

local function timeOfFull(spent, tickAt, fraction, rechargeAmount, interval)
  return tickAt + ceil(fraction + ceil(spent / rechargeAmount) * interval - SLACK)
end
