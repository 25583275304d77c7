-- ledger/kinds/balance.ts
--- @include constants numbers protocol lots reserves

local function dropExpired(bucket, _, now)
  local expiring = bucket.expiring
  if not expiring or now < expiring[1].ends then return end
  bucket.expiring = unexpiredAt(expiring, now)
  local expired = { unpack(expiring, 1, #expiring - #(bucket.expiring or NO_LOTS)) }
  bucket.credits = bucket.credits - totalOf(expired)
  keepForHolds(bucket, expired)
end

local function creditsUsed(bucket)
  return (bucket.reserves and reservedIn(bucket) - totalOf(bucket.reserves.keptForHolds) or 0) - bucket.credits
end

if kinds.b then
  local balance = { advance = dropExpired }
  kinds.b = balance

  function balance.open(_, now)
    return { letter = 'b', credits = 0, openedAt = now }
  end

  function balance.timeOf(bucket)
    return bucket.openedAt
  end

  function balance.take(bucket, _, amount)
    bucket.credits = max(bucket.credits - amount, -MAX_BALANCE)
    if not bucket.expiring then return end
    local _, rest = splitLots(bucket.expiring, amount)
    bucket.expiring = rest[1] and rest
  end

  function balance.grant(bucket, now, amount, expiresAt)
    if expiresAt <= now then return end
    local before = max(0, bucket.credits)
    bucket.credits = min(bucket.credits + amount, MAX_BALANCE)
    if expiresAt < HUGE and bucket.credits > before then
      bucket.expiring = mergeDownTo(MAX_EXPIRY_TIMES, addToLot(bucket.expiring or NO_LOTS, bucket.credits - before, expiresAt), now)
    end
  end

  function balance.revoke(bucket, term)
    bucket.credits = max(bucket.credits - term.amount, -MAX_BALANCE)
    local left = splitLots(addToLot(bucket.expiring or NO_LOTS, -term.amount, term.expiresAt or HUGE), bucket.credits)
    bucket.expiring = left[1] and left
  end

  function balance.fill(bucket)
    bucket.credits = max(bucket.credits, 0)
  end

  function balance.keptUntil(bucket)
    return (bucket.credits ~= 0 or bucket.reserves) and HUGE or bucket.openedAt
  end
end
