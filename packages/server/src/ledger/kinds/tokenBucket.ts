import { addSpent } from '../amount.ts';
import { noteRecharge } from '../holds/cover.ts';
import type { Limits } from '../types.ts';
import { ALLOWANCE, countedUnder, debtLine, forgetSpending, undoSpending } from './allowance.ts';
import type { Kind } from './Kind.ts';
import { newTokenBucket } from './shape.ts';
import type { TokenBucket } from './states.ts';

/** A nanosecond of slack, so that three intervals of 1000 / 3 ms end at 1000 and not at 1001. */
const SLACK = 1e-6;

export const tokenBucket: Kind<TokenBucket> = {
  ...ALLOWANCE,
  noun: 'a token bucket',
  options: 'rate',
  fades: true,
  isRolling: true,
  open: (_limits, _now, { spent, spentAt, debtAbove }) => newTokenBucket(spent, spentAt, 0, debtAbove),
  carry: ({ spent, tickAt, debtAbove }) => ({ spent, spentAt: tickAt, debtAbove }),
  advance(bucket, limits, now, source) {
    const line = debtLine(bucket, limits);
    const counted = countedUnder(line, bucket.spent, bucket.debtAbove);
    // More is spent than these limits allow, so they are not the spender's, and nor is their rate.
    if (source !== 'caller' && counted < bucket.spent) return;
    bucket.spent = counted;
    if (line > 0 && bucket.debtAbove > 0) bucket.debtAbove = line;
    recharge(bucket, limits, now);
    if (bucket.cover) noteRecharge(bucket);
  },
  timeOf: (bucket) => bucket.tickAt,
  take(bucket, _limits, _now, amount) {
    bucket.spent = addSpent(bucket.spent, amount);
  },
  refund: (bucket, _limits, amount) => undoSpending(bucket, amount),
  fill(bucket) {
    forgetSpending(bucket);
    noteRecharge(bucket);
  },
  nextRechargeAt: (bucket, limits) => timeOfTick(bucket, limits, 1),
  timeOfUsed,
  cycleMs: (limits, max) => Math.max(1, Math.ceil(max / limits.rechargeAmount)) * limits.interval,
  keptUntil: (bucket, limits) => (bucket.spent > 0 ? timeOfUsed(bucket, limits, 0) : bucket.tickAt),
};

export function recharge(bucket: TokenBucket, limits: Limits, now: number): void {
  const ticks = Math.max(
    0,
    Math.floor((now - bucket.tickAt - bucket.tickFraction + SLACK) / limits.interval),
  );
  const gained = ticks * limits.rechargeAmount;
  if (gained >= bucket.spent) {
    if (bucket.spent > 0) forgetSpending(bucket);
    // A full bucket banks no progress.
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
