-- ledger/invariants.ts
--- @include constants numbers lots cover

local function isAmount(amount)
  return amount <= MAX_BALANCE and amount >= -MAX_BALANCE and amount % 1 == 0
end

local function isSoundCover(cover)
  return min(reservedBy(cover), cover.covered - cover.granted, cover.granted, cover.recharged, cover.coveredAtFirst) >= 0
end

local function isSound(bucket)
  local held = bucket.holds and bucket.holds.total or 0
  if bucket.credits then
    return isAmount(bucket.credits) and totalOf(bucket.expiring) <= max(0, bucket.credits)
      and held == (bucket.reserves and bucket.reserves.own or 0)
  end
  if not bucket.spent then return true end
  if not isAmount(bucket.spent) then return false end
  if not bucket.cover then return not bucket.pastCovers and held == 0 end
  local total = bucket.cover.held
  for i = 1, #(bucket.pastCovers or NO_LOTS) do
    local past = bucket.pastCovers[i]
    if not isSoundCover(past) then return false end
    total = total + past.held
  end
  return isSoundCover(bucket.cover) and held > 0 and total == held
end
