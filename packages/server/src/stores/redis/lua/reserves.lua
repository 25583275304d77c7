-- ledger/holds/reserves.ts
--- @include numbers lots

local NO_RESERVES = { own = 0, forAllowances = 0, forAllowancesUntil = 0, keptForHolds = NO_LOTS }

local function reservedIn(bucket)
  return bucket.reserves and bucket.reserves.own + bucket.reserves.forAllowances or 0
end

-- `lots` takes the place of the kept credits, if it is given.
local function changeReserves(bucket, own, forAllowances, ends, lots)
  local old, kept = bucket.reserves or NO_RESERVES, NO_LOTS
  own, forAllowances, lots = old.own + own, max(0, old.forAllowances + forAllowances), lots or old.keptForHolds
  if lots[1] then kept = {} end
  for _, lot in ipairs(lots) do
    local claim = min(lot.claim, own + forAllowances)
    local amount = min(lot.amount, claim - totalOf(kept))
    if amount > 0 then kept[#kept + 1] = { amount = amount, ends = lot.ends, claim = claim } end
  end
  bucket.reserves = own + forAllowances > 0
    and { own = own, forAllowances = forAllowances, forAllowancesUntil = max(old.forAllowancesUntil, ends), keptForHolds = kept } or nil
end

local function keepForHolds(bucket, expired)
  if not bucket.reserves then return end
  local kept, claim = copy(bucket.reserves.keptForHolds), reservedIn(bucket)
  for _, lot in ipairs(expired) do kept[#kept + 1] = { amount = lot.amount, ends = lot.ends, claim = claim } end
  changeReserves(bucket, 0, 0, 0, kept)
end

local function spendKeptCredits(bucket, takenAt, amount, released, unneeded)
  local spent, reserves = NO_LOTS, bucket.reserves
  if not reserves or not reserves.keptForHolds[1] then return spent end
  bucket.reserves = copy(reserves)
  bucket.reserves.keptForHolds = copy(reserves.keptForHolds)
  for i, lot in ipairs(reserves.keptForHolds) do
    if lot.ends > takenAt then
      local part = min(lot.amount, amount - totalOf(spent), max(0, lot.claim - unneeded))
      spent = addToLot(spent, part, lot.ends)
      local claim = lot.claim - max(released, unneeded + totalOf(spent))
      bucket.reserves.keptForHolds[i] = { amount = lot.amount - part, ends = lot.ends, claim = claim }
    end
  end
  return spent
end

local function revokeKeptCredits(bucket, amount, ends)
  local kept = copy((bucket.reserves or NO_RESERVES).keptForHolds)
  for i, lot in ipairs(kept) do
    if lot.ends == ends then
      kept[i] = { amount = lot.amount - min(amount, lot.amount), ends = ends, claim = lot.claim }
      changeReserves(bucket, 0, 0, 0, kept)
      return min(amount, lot.amount)
    end
  end
  return 0
end
