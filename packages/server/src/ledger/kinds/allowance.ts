import { MAX_BALANCE } from '../amount.ts';
import { closeHoldTotals } from '../holds/holdTotals.ts';
import type { Limits } from '../Pool.ts';
import type { Allowance, Bucket } from './states.ts';

// What token buckets, windows, sliding logs and calendars have in common.

export const ALLOWANCE = {
  used: (bucket: Allowance): number => bucket.spent,
  booked: (bucket: Allowance): number => bucket.spent,
  periodOf: (time: number): number => time,
  cycleMs: (limits: Limits): number => limits.interval,
  take: (bucket: Allowance, _limits: Limits, _now: number, amount: number): void => addSpent(bucket, amount),
  revoke: (bucket: Allowance, _limits: Limits, _now: number, amount: number): void =>
    addSpent(bucket, amount),
  grant(bucket: Allowance, _now: number, amount: number): void {
    bucket.spent = Math.max(bucket.spent - amount, -MAX_BALANCE);
    // With 50 held and nothing else spent, a grant of 20 leaves `spent` at 30. The grant now covers 20 of the holds.
    const totals = bucket.holdTotals;
    if (totals === undefined) return;
    const coveredByGrant = Math.max(totals.coveredByGrant, totals.covered - Math.max(0, bucket.spent));
    bucket.holdTotals = { ...totals, coveredByGrant };
  },
} as const;

export function addSpent(bucket: Allowance, amount: number): void {
  bucket.spent = Math.min(bucket.spent + amount, MAX_BALANCE);
}

/** At a reset. A grant stays, and open holds are still billed against the period that has ended. */
export function endPeriod(bucket: Allowance): void {
  closeHoldTotals(bucket, Math.max(0, bucket.spent), 0);
  forgetSpending(bucket);
}

/** At a top-off. Open holds do not pay again what the allowance had covered of them. */
export function topOffSpending(bucket: Allowance): void {
  closeHoldTotals(bucket, Infinity, 0);
  bucket.pastHoldTotals &&= bucket.pastHoldTotals.map((past) => ({ ...past, windowTime: 0 }));
  forgetSpending(bucket);
}

export function forgetSpending(bucket: Allowance): void {
  bucket.spent = Math.min(bucket.spent, 0);
  bucket.paidHolds &&= undefined;
}

/** Lowers `spent`, but not below what open holds have in it. */
export function undoSpending(bucket: Allowance, amount: number): void {
  const held = bucket.holdTotals ? bucket.holdTotals.covered - bucket.holdTotals.coveredByGrant : 0;
  if (bucket.spent > held) bucket.spent = Math.max(held, bucket.spent - amount);
}

// Spending above the maximum is not always debt. Someone who spent 400 of 500 and then moves to a maximum of 100 owes
// nothing. Someone whose settlement took them to 540 of 500 owes 40 under either maximum, so `debtAbove` is 500.

/** Only spending above this amount can be debt. Returns 0 if none can. An override may raise it, but not lower it. */
export function debtThreshold({ override }: Bucket, limits: Limits): number {
  const max = override === undefined ? limits.max : Math.max(limits.max, override.max);
  return max === Infinity ? 0 : max;
}

/** Leaves out of `spent` what a higher maximum allowed. Under a threshold of 100, the 400 count as 100, and the 540 as 140. */
export function spentWithinLimit(threshold: number, spent: number, debtAbove: number): number {
  if (threshold === 0 || spent <= threshold) return spent;
  return debtAbove > 0 ? threshold + Math.max(0, spent - Math.max(debtAbove, threshold)) : threshold;
}

export function debtOf(bucket: Allowance, limits: Limits): number {
  const threshold = debtThreshold(bucket, limits);
  return Math.max(0, threshold && spentWithinLimit(threshold, bucket.spent, bucket.debtAbove) - threshold);
}

/** The part of the spending that is no debt. */
export function allowedSpending(bucket: Allowance): number {
  return Math.min(mostSpent(bucket), bucket.debtAbove || Infinity);
}

/** After an operation: spending beyond both the maximum and what was `allowedBefore` is debt. */
export function markDebt(bucket: Allowance, limits: Limits, allowedBefore: number): void {
  const threshold = debtThreshold(bucket, limits);
  if (threshold === 0) return;
  const allowed = Math.max(threshold, allowedBefore);
  bucket.debtAbove = mostSpent(bucket) > allowed ? allowed : 0;
}

function mostSpent(bucket: Allowance): number {
  return bucket.kind === 'sliding-window' ? Math.max(bucket.spent, bucket.previous) : bucket.spent;
}
