-- algorithms/leases.ts

if algorithms.l then
  local leases = {}
  algorithms.l = leases

  -- Counts a holder in, and returns its part of the text.
  local function hold(bucket, holder, amount, expiry)
    bucket.at = bucket.spent == 0 and expiry or min(bucket.at, expiry)
    bucket.spent, bucket.carry = bucket.spent + amount, max(bucket.carry, expiry)
    return format('%d,%d,%d;', holder, amount, expiry)
  end

  -- Gives each holder a new expiry, and drops those that get 0.
  local function rewrite(bucket, expiryOf)
    local kept = {}
    bucket.spent, bucket.at, bucket.carry = 0, 0, 0
    for holder, amount, old in string.gmatch(bucket.text or '', '(%d+),(%d+),(%d+);') do
      local expiry = expiryOf(holder + 0.0, old + 0.0)
      if expiry > 0 then kept[#kept + 1] = hold(bucket, holder + 0.0, amount + 0.0, expiry) end
    end
    bucket.text = table.concat(kept)
  end

  function leases.advance(bucket, term)
    if term.now >= bucket.at then rewrite(bucket, function(_, expiry) return expiry > term.now and expiry or 0 end) end
  end

  function leases.spend(bucket, term, amount)
    local expiry = term.now + floor(SLOT_LIFE * term.interval)
    if amount == 0 then
      rewrite(bucket, function(holder, old) return holder == term.chargedAt and max(old, expiry) or old end)
    else
      bucket.text = (bucket.text or '') .. hold(bucket, term.chargedAt, amount, expiry)
    end
  end

  function leases.refund(bucket, term)
    rewrite(bucket, function(holder, expiry) return holder == term.chargedAt and 0 or expiry end)
  end

  function leases.forgettableAt(bucket)
    return bucket.ceiling > 0 and HUGE or bucket.carry
  end
end
