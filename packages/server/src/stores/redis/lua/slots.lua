-- ledger/kinds/slots.ts
--- @include constants start numbers protocol leases

if kinds.l then
  local function nothing() end
  local slots = { grant = nothing, revoke = nothing, refund = nothing }
  kinds.l = slots

  local function lease(bucket, term, holder, amount, earliestEnd)
    local ends = max(earliestEnd, term.now + floor(SLOT_LIFE * term.interval))
    bucket.leases = addLease(bucket.leases, holder, format('%s,%d,%d;', holder, amount, ends), amount, ends)
  end

  function slots.open()
    return { letter = 'l', parkedGrant = 0 }
  end

  function slots.advance(bucket, _, now)
    if bucket.leases and now >= bucket.leases.firstEnd then bucket.leases = select(2, takeEndedLeases(bucket.leases, now)) end
  end

  function slots.timeOf()
    return 0
  end

  function slots.take(bucket, term, amount, holder)
    if term.op == 'charge' then lease(bucket, term, holder, amount, 0) end
  end

  function slots.release(bucket, _, holder)
    bucket.leases = select(2, takeLease(bucket.leases, holder))
  end

  function slots.renew(bucket, term, holder)
    local row, others = takeLease(bucket.leases, holder)
    bucket.leases = others
    if row then lease(bucket, term, holder, row[1], row[2]) end
  end

  function slots.fill(bucket)
    bucket.leases = nil
  end

  function slots.keptUntil(bucket)
    return bucket.parkedGrant > 0 and HUGE or bucket.leases and bucket.leases.lastEnd or 0
  end
end
