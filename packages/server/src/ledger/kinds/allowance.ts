import { addSpent, MAX_BALANCE } from '../amount.ts';
import type { Limits } from '../types.ts';
import type { Allowance, Bucket } from './states.ts';

// What token buckets, windows and calendars have in common.

export const ALLOWANCE = {
  isMoney: false,
  isLeased: false,
  mustBeExact: false,
  used: (bucket: Allowance): number => bucket.spent,
  booked: (bucket: Allowance): number => bucket.spent,
  periodOf: (ticket: number): number => ticket,
  grant(bucket: Allowance, _now: number, amount: number): void {
    bucket.spent = Math.max(bucket.spent - amount, -MAX_BALANCE);
  },
  revoke(bucket: Allowance, _limits: Limits, _now: number, amount: number): void {
    bucket.spent = addSpent(bucket.spent, amount);
  },
} as const;

/** Forgets what was spent, and so what was held of it. A grant stays. */
export function forgetSpending(bucket: Allowance): void {
  bucket.spent = Math.min(bucket.spent, 0);
  if (bucket.holds) bucket.holds = undefined;
  if (bucket.heldCredits) bucket.heldCredits = undefined;
}

export function undoSpending(bucket: Allowance, amount: number): void {
  if (bucket.spent > 0) bucket.spent = Math.max(0, bucket.spent - amount);
}

/** Spending above this can be debt; 0 where none can. A lower override leaves spending as it is. */
export function debtLine({ override }: Bucket, limits: Limits): number {
  const max = override === undefined ? limits.max : Math.max(limits.max, override.max);
  return max === Infinity ? 0 : max;
}

/** How much of an amount spent counts under `line`. What a higher maximum allowed does not; real debt does. */
export function countedUnder(line: number, spent: number, debtAbove: number): number {
  if (line === 0 || spent <= line) return spent;
  return debtAbove > 0 ? line + Math.max(0, spent - Math.max(debtAbove, line)) : line;
}
