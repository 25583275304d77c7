import { usedOf } from '../bucket.ts';
import { debtThreshold, spentWithinLimit } from '../kinds/allowance.ts';
import { kindOf } from '../kinds/kindOf.ts';
import { type Bucket, isAllowance } from '../kinds/states.ts';
import { totalOf } from '../lots.ts';
import { openOverrun } from '../overruns.ts';
import type { Limits } from '../Pool.ts';
import type { Effect } from '../types.ts';
import { reservedIn } from './reserves.ts';

// How much of a bucket is held, and how much is really spent, for states, refusals and alerts.

/** What is held, and has not come back since by a recharge or a reset. */
export function heldIn(bucket: Bucket, limits: Limits): number {
  const held = totalHeld(bucket);
  const used = held > 0 && kindOf(bucket.kind).refillsGradually ? usedOf(bucket, limits) : 0;
  return used > 0 ? Math.min(held, used) : held;
}

/** What would be used if every hold were refunded. */
export function usedWithoutHolds(bucket: Bucket, limits: Limits): number {
  if (bucket.kind === 'balance') return 0 - bucket.credits - totalOf(bucket.paidHolds);
  // Those refunds would first repay the credits that other charges have paid meanwhile, which stays used.
  const overflowed =
    isAllowance(bucket) && !bucket.paidHolds ? totalOf(openOverrun(bucket, limits)?.credits) : 0;
  return kindOf(bucket.kind).used(bucket, limits) - Math.max(0, totalHeld(bucket) - overflowed);
}

/** What an allowance has really paid, even above a lowered maximum. `bucket` is the effect's, as it stands now. */
export function spentIn({ entry: { limits }, stored, isWritten }: Effect, bucket: Bucket): number {
  if (bucket.kind === 'balance') return 0;
  let used = kindOf(bucket.kind).used(bucket, limits);
  // Under a lowered maximum, a token bucket's copy leaves out the spending above it. Add that back from the stored
  // value, unless the bucket has since filled or been written.
  if (stored?.kind === 'token-bucket' && bucket.kind === stored.kind && used > 0 && !isWritten)
    used += stored.spent - spentWithinLimit(debtThreshold(bucket, limits), stored.spent, stored.debtAbove);
  return Math.max(0, used - totalHeld(bucket));
}

function totalHeld(bucket: Bucket): number {
  const paid = totalOf(bucket.paidHolds);
  if (!isAllowance(bucket)) return bucket.kind === 'balance' ? paid + reservedIn(bucket) : 0;
  const last = bucket.pastHoldTotals?.at(-1);
  const isStillCounted = last?.windowTime && bucket.kind === 'sliding-window' && bucket.previous > 0;
  return paid + (bucket.holdTotals?.covered ?? 0) + (isStillCounted ? last.covered : 0);
}
