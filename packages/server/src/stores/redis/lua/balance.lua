-- ledger/kinds/balance.ts

local function dropExpired(bucket, term)
  if not bucket.expiring then return end
  local live = liveAt(bucket.expiring, term.now)
  bucket.credits, bucket.expiring = bucket.credits - totalOf(bucket.expiring) + totalOf(live), live
end

if kinds.b then
  local balance = { advance = dropExpired }
  kinds.b = balance

  local function merged(lots)
    if #lots <= MAX_EXPIRY_TIMES then return lots end
    local nearest = 1
    for i = 2, #lots - 1 do
      if lots[i + 1].ends - lots[i].ends < lots[nearest + 1].ends - lots[nearest].ends then nearest = i end
    end
    local lot = lots[nearest]
    return withAmount(withAmount(lots, -lot.amount, lot.ends), lot.amount, lots[nearest + 1].ends)
  end

  function balance.open(_, spent, spentAt)
    return { letter = 'b', credits = max(0, -spent), openedAt = spentAt }
  end

  function balance.ticketOf(bucket)
    return bucket.openedAt
  end

  function balance.take(bucket, _, amount)
    bucket.credits = max(bucket.credits - amount, -MAX_BALANCE)
    if not bucket.expiring then return end
    local _, rest = cut(bucket.expiring, amount)
    bucket.expiring = rest[1] and rest
  end

  function balance.grant(bucket, term, amount, expiresAt)
    if expiresAt <= term.now then return end
    local before = max(0, bucket.credits)
    bucket.credits = min(bucket.credits + amount, MAX_BALANCE)
    if expiresAt < HUGE and bucket.credits > before then
      bucket.expiring = merged(withAmount(bucket.expiring or NO_LOTS, bucket.credits - before, expiresAt))
    end
  end

  function balance.revoke(bucket, term)
    bucket.credits = max(bucket.credits - term.amount, -MAX_BALANCE)
    local left = cut(withAmount(bucket.expiring or NO_LOTS, -term.amount, term.expiresAt or HUGE), bucket.credits)
    bucket.expiring = left[1] and left
  end

  function balance.fill(bucket)
    bucket.credits = max(bucket.credits, 0)
  end

  function balance.keptUntil(bucket)
    return bucket.credits ~= 0 and HUGE or bucket.openedAt
  end
end
