import { trackRefill } from '../holds/holdTotals.ts';
import type { Limits } from '../Pool.ts';
import { ALLOWANCE, debtThreshold, forgetSpending, spentWithinLimit, undoSpending } from './allowance.ts';
import type { Kind } from './Kind.ts';
import { TokenBucket } from './states.ts';

/** A nanosecond of slack, so that three intervals of 1000 / 3 ms end at 1000 and not at 1001. */
const SLACK = 1e-6;

export const tokenBucket: Kind<TokenBucket> = {
  ...ALLOWANCE,
  letter: 't',
  maxColumnC: 1,
  refillsGradually: true,
  fromColumns(spent, tickAt, tickFraction, debtAbove) {
    const bucket = new TokenBucket();
    bucket.spent = spent;
    bucket.tickAt = tickAt;
    bucket.tickFraction = tickFraction;
    bucket.debtAbove = debtAbove;
    return bucket;
  },
  toColumns: (bucket) => [bucket.spent, bucket.tickAt, bucket.tickFraction, bucket.debtAbove],
  open: (_limits, _now, { spent, spentAt, debtAbove }) =>
    tokenBucket.fromColumns(spent, spentAt, 0, debtAbove),
  carryOver: ({ spent, tickAt, debtAbove }) => ({ spent, spentAt: tickAt, debtAbove }),
  advance(bucket, limits, now, source) {
    const threshold = debtThreshold(bucket, limits);
    const counted = spentWithinLimit(threshold, bucket.spent, bucket.debtAbove);
    // If more is spent than these limits allow, they are not the spender's. Their rate would be wrong too.
    if (source !== 'caller' && counted < bucket.spent) return;
    bucket.spent = counted;
    if (threshold > 0 && bucket.debtAbove > 0) bucket.debtAbove = threshold;
    recharge(bucket, limits, now);
    trackRefill(bucket);
  },
  timeOf: (bucket) => bucket.tickAt,
  refund: (bucket, _limits, amount) => undoSpending(bucket, amount),
  fill(bucket) {
    forgetSpending(bucket);
    trackRefill(bucket);
  },
  nextRechargeAt: (bucket, limits) => timeOfTick(bucket, limits, 1),
  timeOfUsed,
  cycleMs: (limits, max) => Math.max(1, Math.ceil(max / limits.rechargeAmount)) * limits.interval,
  keptUntil: (bucket, limits) => (bucket.spent > 0 ? timeOfUsed(bucket, limits, 0) : bucket.tickAt),
};

export function recharge(bucket: TokenBucket, limits: Limits, now: number): void {
  const elapsed = now - bucket.tickAt - bucket.tickFraction + SLACK;
  const ticks = Math.max(0, Math.floor(elapsed / limits.interval));
  const gained = ticks * limits.rechargeAmount;
  if (gained >= bucket.spent) {
    if (bucket.spent > 0) forgetSpending(bucket);
    // A full bucket saves up no time: its next interval starts with its next charge.
    bucket.tickAt = Math.max(bucket.tickAt, now);
    bucket.tickFraction = 0;
  } else if (ticks > 0) {
    const offset = bucket.tickFraction + ticks * limits.interval;
    const whole = Math.floor(offset + SLACK);
    bucket.spent -= gained;
    bucket.tickAt += whole;
    bucket.tickFraction = offset - whole < SLACK ? 0 : offset - whole;
  }
}

function timeOfUsed(bucket: TokenBucket, limits: Limits, target: number): number {
  return timeOfTick(bucket, limits, Math.ceil((bucket.spent - target) / limits.rechargeAmount));
}

function timeOfTick(bucket: TokenBucket, limits: Limits, ticks: number): number {
  return bucket.tickAt + Math.ceil(bucket.tickFraction + ticks * limits.interval - SLACK);
}
