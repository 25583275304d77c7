-- The record of algorithms/bucket.ts, and stores/payment.ts

if algorithms.k then
  local record = {}
  algorithms.k = record

  function record.advance(bucket, term)
    if term.now >= bucket.at then bucket.spent, bucket.text = 0, '' end
  end

  function record.forgettableAt(bucket)
    return bucket.at
  end

  local function paymentText(bucket)
    if bucket.paysNothing then return '-' end
    local taken, at = bucket.amount, bucket.algorithm == 'l' and bucket.term.chargedAt or bucket.at
    return format('%d/%d/%d', taken, min(taken, max(0, taken - bucket.spent)), at)
  end

  function record.rewrite(bucket, step)
    local index = 0
    bucket.text = string.gsub(bucket.term.text, '%$', function()
      index = index + 1
      return paymentText(step[index])
    end)
    bucket.spent, bucket.at = bucket.amount + bucket.term.credit + 1, bucket.term.chargedAt
  end
end
