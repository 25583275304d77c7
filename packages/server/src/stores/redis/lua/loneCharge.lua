-- The shortest way: one charge on one token bucket with a plain value.
-- Any other case falls through, with nothing written.
--- @include constants lane recharge

local PLAIN_CHARGE, PLAIN_VALUE = '^charge (%d+) ([1-9]%d*) t ([1-9]%d*) (%d+) (%S+)$', '^1t:(%d+):(%d+)$'

if #program == ENTRY_LENGTH then
  local now, amount, max, rechargeAmount, interval = match(ARGV[3], PLAIN_CHARGE)
  local stored, spent, tickAt, fraction = values[2], 0, now, 0
  if stored then spent, tickAt = match(stored, PLAIN_VALUE) end
  if now and spent then
    now, amount, max, rechargeAmount, interval = now + 0.0, amount + 0.0, max + 0.0, rechargeAmount + 0.0, interval + 0.0
    spent, tickAt = spent + 0.0, tickAt + 0.0
    if spent <= max and tickAt <= MAX_TIME then
      spent, tickAt, fraction = recharge(spent, tickAt, fraction, now, rechargeAmount, interval)
      spent = spent + amount
      if stored and spent > max then return sequence .. '||' .. stored .. '|' end
      local ttl = timeOfFull(spent, tickAt, fraction, rechargeAmount, interval) - now + EXPIRY_MARGIN_MS
      if spent <= max and fraction == 0 and ttl <= MAX_TTL_MS
        -- MGET reports a list or a hash as missing, which must not pass for a full bucket. NX finds out.
        and call('SET', KEYS[2], format('1t:%d:%d', spent, tickAt), stored and 'XX' or 'NX', 'PX', format('%d', ttl))
      then
        local reply = sequence .. '||' .. (stored or '') .. '|' .. WRITTEN
        call('SET', KEYS[1], reply, 'PX', LANE_TTL_MS)
        return reply
      end
    end
  end
end
