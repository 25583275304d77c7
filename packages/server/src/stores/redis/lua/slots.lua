-- ledger/kinds/slots.ts

local function lastLapse(bucket)
  local time = 0
  for _, lease in ipairs(bucket.leases) do time = max(time, lease.ends) end
  return time
end

if kinds.l then
  local function nothing() end
  local slots = { grant = nothing, revoke = nothing }
  kinds.l = slots

  local function leaseEnd(term)
    return term.now + floor(SLOT_LIFE * term.interval)
  end

  -- Gives each lease a new end, and drops those that have ended by it.
  local function rewrite(bucket, term, endOf)
    local kept = {}
    for _, lease in ipairs(bucket.leases) do
      local ends = endOf(lease)
      if ends > term.now then
        kept[#kept + 1] = ends == lease.ends and lease or { holder = lease.holder, amount = lease.amount, ends = ends }
      end
    end
    bucket.leases = kept
  end

  function slots.open(_, spent)
    return { letter = 'l', leases = {}, parkedGrant = max(0, -spent) }
  end

  function slots.advance(bucket, term)
    rewrite(bucket, term, function(lease) return lease.ends end)
  end

  function slots.ticketOf(_, term)
    return term.holder or 0
  end

  -- `advance` has made the list this step's own.
  function slots.take(bucket, term, amount)
    if term.op ~= 'charge' then return end
    bucket.leases[#bucket.leases + 1] = { holder = term.holder, amount = amount, ends = leaseEnd(term) }
  end

  function slots.release(bucket, term)
    rewrite(bucket, term, function(lease) return lease.holder == term.holder and 0 or lease.ends end)
  end

  function slots.renew(bucket, term)
    rewrite(bucket, term, function(lease) return max(lease.ends, lease.holder == term.holder and leaseEnd(term) or 0) end)
  end

  function slots.fill(bucket)
    bucket.leases = {}
  end

  function slots.keptUntil(bucket)
    return bucket.parkedGrant > 0 and HUGE or lastLapse(bucket)
  end
end
