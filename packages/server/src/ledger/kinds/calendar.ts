import { addSpent } from '../amount.ts';
import type { Algorithm, Bucket, Limits } from '../types.ts';

/**
 * A fixed window on a calendar. `carry` is the end of the period that was spent in, and `at` its start. Spending is
 * forgotten once a period has begun at or after that end, so that no change of settings brings a reset forward.
 */
export const calendarWindow: Algorithm = {
  advance(bucket, limits, now) {
    const { start } = limits.calendar!.periodAt(now);
    if (start < bucket.carry) return;
    bucket.spent = Math.min(bucket.spent, 0);
    bucket.at = start;
    bucket.carry = 0;
  },
  used: (bucket) => bucket.spent,
  spend(bucket, limits, amount, spentAt, now) {
    if (amount === 0 || (spentAt !== 0 && spentAt < bucket.at)) return;
    bucket.spent = addSpent(bucket.spent, amount);
    bucket.carry = Math.max(bucket.carry, limits.calendar!.periodAt(now).end);
  },
  refund(bucket, _limits, amount, chargedAt) {
    if (chargedAt >= bucket.at && bucket.spent > 0) bucket.spent = Math.max(0, bucket.spent - amount);
  },
  nextRechargeAt: resetAt,
  timeOfUsed: resetAt,
  keptUntil: (bucket, limits) => (bucket.spent > 0 ? bucket.carry + limits.interval : bucket.at),
};

function resetAt(bucket: Bucket, limits: Limits): number {
  return limits.calendar!.periodAt(bucket.carry - 1).end;
}
