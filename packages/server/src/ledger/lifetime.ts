import { grantIn } from './bucket.ts';
import { kindOf } from './kinds/kindOf.ts';
import { type Bucket, isAllowance, type KindName } from './kinds/states.ts';
import { OVERRUN_LIFE_MS } from './overruns.ts';
import type { Limits, Viewpoint } from './types.ts';

/** How long a value outlives its bucket's filling, to cover clocks that disagree. */
export const EXPIRY_MARGIN_MS = 30_000;

/** The last millisecond that a `Date` can hold. */
export const MAX_TIME = 8.64e15;

/** A century. A value that is needed for longer gets no expiry, which not every engine could represent. */
const MAX_TTL_MS = 36_525 * 86_400_000;

/** An owner's change cannot know the limits that the payer's calls bring. The next charge sets the life right again. */
const UNKNOWN_LIFE_MS = 400 * 86_400_000;

/** When a bucket that was written at `now` will hold nothing that a missing one does not: never, while it has a grant. */
export function forgettableAt(bucket: Bucket, limits: Limits, now: number, viewpoint: Viewpoint): number {
  if (grantIn(bucket) > 0) return Infinity;
  const kind = kindOf(limits);
  let time = Math.max(kind.keptUntil(bucket, limits), bucket.override?.until ?? 0, bucket.blockedUntil ?? 0);
  if (!isAllowance(bucket)) return Math.max(time, bucket.holds?.at(-1)?.until ?? 0);
  if (limits.slowest && needsSlowest(bucket.kind, viewpoint))
    time = Math.max(time, kind.keptUntil(bucket, { ...limits, ...limits.slowest }));
  if (viewpoint === 'unknown' && kind.booked(bucket) > 0) time = Math.max(time, now + UNKNOWN_LIFE_MS);
  if (bucket.overruns)
    for (const { id, isShared } of bucket.overruns) if (isShared) time = Math.max(time, id + OVERRUN_LIFE_MS);
  return Math.max(time, bucket.toppedOff?.rememberUntil ?? 0);
}

/** A charge sets a token bucket's rate. Nothing else may shorten a value's life for another tier. */
export function needsSlowest(kind: KindName, viewpoint: Viewpoint): boolean {
  return viewpoint !== 'current' || kind !== 'token-bucket';
}

/** When a store may delete a value that is needed until `time`; null for never. */
export function expiryAfter(time: number, now: number): number | null {
  const expiry = Math.max(now, time) + EXPIRY_MARGIN_MS;
  return expiry - now > MAX_TTL_MS ? null : expiry;
}
