import { MAX_BALANCE } from '../amount.ts';
import { closeHoldTotals } from '../holds/holdTotals.ts';
import type { Limits } from '../Pool.ts';
import { ALLOWANCE, addSpent, endPeriod, topOffSpending, undoSpending } from './allowance.ts';
import type { Kind } from './Kind.ts';
import { WindowBucket } from './states.ts';

export const slidingWindow: Kind<WindowBucket> = windowKind('sliding-window', true);
export const fixedWindow: Kind<WindowBucket> = windowKind('fixed-window', false);

/** A fixed window is a sliding one that carries nothing over. */
function windowKind(kind: WindowBucket['kind'], slides: boolean): Kind<WindowBucket> {
  /** How many windows before the bucket's current one a time lies. */
  const ageOf = (bucket: WindowBucket, limits: Limits, time: number) =>
    windowOf(bucket.seenAt, limits) - windowOf(time, limits);

  return {
    ...ALLOWANCE,
    letter: slides ? 's' : 'f',
    maxColumnC: slides ? MAX_BALANCE : 0,
    refillsGradually: slides,
    fromColumns: (spent, seenAt, previous, debtAbove) =>
      Object.assign(new WindowBucket(), { kind, spent, debtAbove, seenAt, previous }),
    toColumns: (bucket) => [bucket.spent, bucket.seenAt, bucket.previous, bucket.debtAbove],
    open: (_limits, _now, { spent, spentAt, debtAbove }) =>
      Object.assign(new WindowBucket(), { kind, spent, debtAbove, seenAt: spentAt }),
    carryOver: ({ spent, seenAt, debtAbove }) => ({ spent, spentAt: seenAt, debtAbove }),
    advance(bucket, limits, now) {
      if (now <= bucket.seenAt) return;
      const passed = -ageOf(bucket, limits, now);
      const { seenAt } = bucket;
      bucket.seenAt = now;
      if (passed === 0) return;
      if (slides) closeHoldTotals(bucket, Infinity, seenAt);
      bucket.previous = passed === 1 && slides ? Math.max(bucket.spent, 0) : 0;
      if (bucket.previous > 0) bucket.spent = 0;
      else endPeriod(bucket);
    },
    used(bucket, limits) {
      const inView = Math.max(0, windowEnd(bucket, limits) - bucket.seenAt);
      const stillCounted = Math.ceil((bucket.previous * inView) / limits.interval);
      return bucket.spent + Math.min(bucket.previous, stillCounted);
    },
    booked: (bucket) => bucket.spent + bucket.previous,
    timeOf: (bucket) => bucket.seenAt,
    periodOf: windowOf,
    take(bucket, limits, _now, amount, op) {
      const age = op?.type === 'spend' && op.spentAt ? ageOf(bucket, limits, op.spentAt) : 0;
      if (age <= 0) addSpent(bucket, amount);
      if (age === 1 && slides) bucket.previous = Math.min(bucket.previous + amount, MAX_BALANCE);
    },
    refund(bucket, limits, amount, { bucketTime, chargedAt }) {
      // If the pool was a calendar when it was charged, `bucketTime` is the start of that period, and too early.
      const age = ageOf(bucket, limits, Math.max(bucketTime, chargedAt));
      if (age === 0) undoSpending(bucket, amount);
      if (age === 1) bucket.previous = Math.max(0, bucket.previous - amount);
    },
    fill(bucket) {
      topOffSpending(bucket);
      bucket.previous = 0;
    },
    nextRechargeAt: (bucket, limits) => Math.ceil(windowEnd(bucket, limits)),
    timeOfUsed(bucket, limits, target) {
      const end = windowEnd(bucket, limits);
      if (!slides) return Math.ceil(end);
      return bucket.spent <= target
        ? Math.ceil(end - ((target - bucket.spent) * limits.interval) / bucket.previous)
        : Math.ceil(end + limits.interval - (target * limits.interval) / bucket.spent);
    },
    keptUntil(bucket, limits) {
      if (bucket.spent <= 0 && bucket.previous === 0) return bucket.seenAt;
      const windowsAhead = bucket.spent > 0 && slides ? 2 : 1;
      return Math.ceil((windowOf(bucket.seenAt, limits) + windowsAhead) * limits.interval);
    },
    describe(state, bucket) {
      state.rechargeAmount = state.max;
      if (!slides) return;
      // Two windows that were each within the maximum can add up to more, which is no debt.
      if (bucket.debtAbove === 0) delete state.debt;
      if (state.fullAt !== null)
        state.sliding = { used: bucket.spent / 1000, previous: bucket.previous / 1000 };
    },
  };
}

function windowOf(time: number, limits: Limits): number {
  return Math.floor(time / limits.interval);
}

function windowEnd(bucket: WindowBucket, limits: Limits): number {
  return (windowOf(bucket.seenAt, limits) + 1) * limits.interval;
}
