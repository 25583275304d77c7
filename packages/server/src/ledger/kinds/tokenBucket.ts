import { addSpent } from '../amount.ts';
import type { Algorithm, Bucket, Limits } from '../types.ts';

/** A nanosecond of slack, so that three intervals of 1000 / 3 ms end at 1000 and not at 1001. */
const SLACK = 1e-6;

export const tokenBucket: Algorithm = {
  advance(bucket, limits, now) {
    const ticks = Math.max(0, Math.floor((now - bucket.at - bucket.carry + SLACK) / limits.interval));
    const gained = ticks * limits.rechargeAmount;
    if (gained >= bucket.spent) {
      // A full bucket banks no progress.
      bucket.spent = Math.min(bucket.spent, 0);
      bucket.at = Math.max(bucket.at, now);
      bucket.carry = 0;
    } else if (ticks > 0) {
      const offset = bucket.carry + ticks * limits.interval;
      const whole = Math.floor(offset + SLACK);
      bucket.spent -= gained;
      bucket.at += whole;
      bucket.carry = offset - whole < SLACK ? 0 : offset - whole;
    }
  },
  used: (bucket) => bucket.spent,
  spend(bucket, _limits, amount) {
    bucket.spent = addSpent(bucket.spent, amount);
  },
  refund(bucket, _limits, amount) {
    if (bucket.spent > 0) bucket.spent = Math.max(0, bucket.spent - amount);
  },
  nextRechargeAt: (bucket, limits) => timeOfTick(bucket, limits, 1),
  timeOfUsed: (bucket, limits, target) =>
    timeOfTick(bucket, limits, Math.ceil((bucket.spent - target) / limits.rechargeAmount)),
};

function timeOfTick(bucket: Bucket, limits: Limits, ticks: number): number {
  return bucket.at + Math.ceil(bucket.carry + ticks * limits.interval - SLACK);
}
