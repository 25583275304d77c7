import { MAX_BALANCE } from './amount.ts';
import type { HoldTotals } from './holds/holdTotals.ts';
import { reservedFor } from './holds/holdTotals.ts';
import { type Bucket, isAllowance } from './kinds/states.ts';
import { totalOf } from './lots.ts';

/** The invariant that a bucket breaks, if any. Such a bucket is never written, and counts as damaged if it is read. */
export function brokenInvariant(bucket: Bucket): string | undefined {
  const held = bucket.openHolds?.total ?? 0;
  if (isAllowance(bucket)) {
    if (!isAmount(bucket.spent)) return 'what is spent would be out of range';
    const { holdTotals, pastHoldTotals } = bucket;
    if (!holdTotals) return pastHoldTotals || held > 0 ? 'its holds would not add up' : undefined;
    const all = [holdTotals, ...(pastHoldTotals ?? [])];
    if (!all.every(areSound)) return 'more would be covered than is held';
    const sum = all.reduce((total, each) => total + each.held, 0);
    return held > 0 && sum === held ? undefined : 'its holds would not add up';
  }
  if (bucket.kind !== 'balance') return undefined;
  if (!isAmount(bucket.credits)) return 'its credits would be out of range';
  if (totalOf(bucket.expiring) > Math.max(0, bucket.credits)) return 'more credits would expire than it has';
  return held === (bucket.reserves?.own ?? 0) ? undefined : 'its holds would not add up';
}

function isAmount(amount: number): boolean {
  return Math.abs(amount) <= MAX_BALANCE && Number.isInteger(amount);
}

function areSound(totals: HoldTotals): boolean {
  const { covered, coveredByGrant, refilled, initiallyCovered } = totals;
  return (
    Math.min(reservedFor(totals), covered - coveredByGrant, coveredByGrant, refilled, initiallyCovered) >= 0
  );
}
