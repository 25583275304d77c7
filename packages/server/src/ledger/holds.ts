import { usedOf } from './bucket.ts';
import { kindOf } from './kinds/kindOf.ts';
import { type Bucket, isAllowance } from './kinds/states.ts';
import { liveAt, NO_LOTS, totalOf, withAmount } from './lots.ts';
import { openOverrun } from './overruns.ts';
import type { Hold, Limits } from './types.ts';

const EXACT_HOLDS = 64;

/** When a new hold will end. A crowded bucket rounds that up, by a 32nd of its length at most, so its value stays small. */
export function holdEnd(bucket: Bucket, now: number, until: number): number {
  const count = (bucket.holds?.length ?? 0) + ((isAllowance(bucket) && bucket.heldCredits?.length) || 0);
  let grain = 1;
  while (count >= EXACT_HOLDS && grain * EXACT_HOLDS < until - now) grain *= 2;
  return Math.ceil(until / grain) * grain;
}

/** Starts a hold, or with a `sign` of -1 ends it. */
export function changeHolds(
  bucket: Bucket,
  now: number,
  { amount, credits, until }: Hold,
  sign: 1 | -1,
): void {
  bucket.holds = liveAt(withAmount(bucket.holds ?? NO_LOTS, sign * amount, until), now);
  if (credits > 0 && isAllowance(bucket))
    bucket.heldCredits = liveAt(withAmount(bucket.heldCredits ?? NO_LOTS, sign * credits, until), now);
}

/** What is held, and has not been recharged since. */
export function heldIn(bucket: Bucket, limits: Limits): number {
  if (bucket.holds === undefined) return 0;
  const used = usedOf(bucket, limits);
  return Math.min(totalOf(bucket.holds), kindOf(bucket).fades && used > 0 ? used : Infinity);
}

/** What would be used if every hold were refunded. Those refunds would repay the balance first. */
export function usedWithoutHolds(bucket: Bucket, limits: Limits): number {
  const used = kindOf(bucket).used(bucket, limits);
  if (!isAllowance(bucket)) return used - totalOf(bucket.holds);
  const overflowed = totalOf(openOverrun(bucket, limits)?.credits);
  return used - Math.max(0, totalOf(bucket.holds) - Math.max(0, overflowed - totalOf(bucket.heldCredits)));
}
