import { grantIn } from './bucket.ts';
import { type Cover, reservedBy } from './holds/cover.ts';
import { kindOf } from './kinds/kindOf.ts';
import { type Allowance, type Bucket, isAllowance, type KindName } from './kinds/states.ts';
import { hasRepaid } from './overruns.ts';
import type { Limits, LimitsSource } from './types.ts';

/** How long a value outlives its bucket's filling, to cover clocks that disagree. */
export const EXPIRY_MARGIN_MS = 30_000;

/** A century. A value that is needed for longer gets no expiry, which not every engine could represent. */
const MAX_TTL_MS = 36_525 * 86_400_000;

/** An owner's change cannot know the limits that the payer's calls bring. The next charge sets the life right again. */
const UNKNOWN_LIFE_MS = 400 * 86_400_000;

/** When a bucket that was written at `now` will hold nothing that a missing one does not: never, while money depends on it. */
export function forgettableAt(bucket: Bucket, limits: Limits, now: number, source: LimitsSource): number {
  if (grantIn(bucket) > 0 || bucket.lapsed || (isAllowance(bucket) && mayMoveCredits(bucket)))
    return Infinity;
  const kind = kindOf(limits);
  let time = Math.max(kind.keptUntil(bucket, limits), bucket.override?.until ?? 0, bucket.blockedUntil ?? 0);
  time = Math.max(
    time,
    bucket.lockedUntil ?? 0,
    bucket.holds?.lastEnd ?? 0,
    bucket.paidHolds?.at(-1)?.until ?? 0,
  );
  if (!isAllowance(bucket)) return time;
  if (limits.slowest && needsSlowest(bucket.kind, source))
    time = Math.max(time, kind.keptUntil(bucket, { ...limits, ...limits.slowest }));
  if (source === 'defaults' && kind.booked(bucket) > 0) time = Math.max(time, now + UNKNOWN_LIFE_MS);
  return Math.max(time, bucket.toppedOff?.rememberUntil ?? 0);
}

/**
 * Whether a lapse or a refund could still move credits or grants. Either may come at any time, so the bucket is kept.
 */
function mayMoveCredits({ overruns, cover, pastCovers }: Allowance): boolean {
  if (overruns && (cover || overruns.some(hasRepaid))) return true;
  return cover !== undefined && (mayMove(cover) || (pastCovers?.some(mayMove) ?? false));
}

function mayMove(cover: Cover): boolean {
  return reservedBy(cover) + cover.granted > 0;
}

/**
 * Whether a value must last as long as the pool's slowest tier needs. Only a token bucket under its caller's limits
 * need not.
 */
export function needsSlowest(kind: KindName, source: LimitsSource): boolean {
  return source !== 'caller' || kind !== 'token-bucket';
}

/** When a store may delete a value that is needed until `time`; null for never. */
export function expiryAfter(time: number, now: number): number | null {
  const expiry = Math.max(now, time) + EXPIRY_MARGIN_MS;
  return expiry - now > MAX_TTL_MS ? null : expiry;
}
