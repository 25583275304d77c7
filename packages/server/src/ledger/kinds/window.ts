import { addSpent } from '../amount.ts';
import type { Algorithm, Bucket, Limits } from '../types.ts';

/** Fixed and sliding windows. A fixed window is a sliding one that carries nothing over. */
export const windows: Algorithm = {
  advance(bucket, limits, now) {
    if (now <= bucket.at) return;
    const passed = windowOf(now, limits) - windowOf(bucket.at, limits);
    bucket.at = now;
    if (passed === 0) return;
    bucket.carry = passed === 1 && limits.algorithm === 's' ? Math.max(bucket.spent, 0) : 0;
    bucket.spent = Math.min(bucket.spent, 0);
  },
  used(bucket, limits) {
    const inView = Math.max(0, windowEnd(bucket, limits) - bucket.at);
    return bucket.spent + Math.min(bucket.carry, Math.ceil((bucket.carry * inView) / limits.interval));
  },
  spend(bucket, limits, amount, spentAt) {
    const age = spentAt === 0 ? 0 : windowOf(bucket.at, limits) - windowOf(spentAt, limits);
    if (age <= 0) bucket.spent = addSpent(bucket.spent, amount);
    if (age === 1 && limits.algorithm === 's') bucket.carry = addSpent(bucket.carry, amount);
  },
  refund(bucket, limits, amount, chargedAt) {
    const age = windowOf(bucket.at, limits) - windowOf(chargedAt, limits);
    if (age === 0 && bucket.spent > 0) bucket.spent = Math.max(0, bucket.spent - amount);
    if (age === 1) bucket.carry = Math.max(0, bucket.carry - amount);
  },
  nextRechargeAt: (bucket, limits) => Math.ceil(windowEnd(bucket, limits)),
  timeOfUsed(bucket, limits, target) {
    const end = windowEnd(bucket, limits);
    if (limits.algorithm === 'f') return Math.ceil(end);
    return bucket.spent <= target
      ? Math.ceil(end - ((target - bucket.spent) * limits.interval) / bucket.carry)
      : Math.ceil(end + limits.interval - (target * limits.interval) / bucket.spent);
  },
};

function windowOf(time: number, limits: Limits): number {
  return Math.floor(time / limits.interval);
}

function windowEnd(bucket: Bucket, limits: Limits): number {
  return (windowOf(bucket.at, limits) + 1) * limits.interval;
}
