import { countedUnder, debtLine } from './kinds/allowance.ts';
import { kindOf } from './kinds/kindOf.ts';
import { cloneBucket } from './kinds/shape.ts';
import { type Bucket, isAllowance } from './kinds/states.ts';
import { liveAt } from './lots.ts';
import type { Limits, LimitsSource } from './types.ts';

// What can be asked of any bucket.

/** A copy of the stored bucket as it stands at `now` under `limits`. A missing bucket is full. */
export function bucketAt(
  stored: Bucket | undefined,
  limits: Limits,
  now: number,
  source: LimitsSource = 'caller',
): Bucket {
  const bucket = copyOf(stored, limits, now);
  kindOf(limits).advance(bucket, limits, now, source);
  return bucket;
}

/** A copy of the kind that the limits name, without what has ended by `now`. Nothing is recharged. */
export function copyOf(stored: Bucket | undefined, limits: Limits, now: number): Bucket {
  if (stored === undefined) return kindOf(limits).open(limits, now, { spent: 0, spentAt: now, debtAbove: 0 });
  const bucket = stored.kind === limits.kind ? cloneBucket(stored) : converted(stored, limits, now);
  if (bucket.override && bucket.override.until <= now) bucket.override = undefined;
  if (bucket.blockedUntil && bucket.blockedUntil <= now) bucket.blockedUntil = undefined;
  if (bucket.lockedUntil && (bucket.lockedUntil <= now || maxOf(bucket, limits) === Infinity))
    bucket.lockedUntil = undefined;
  if (bucket.paidHolds) bucket.paidHolds = liveAt(bucket.paidHolds, now);
  if (!isAllowance(bucket)) return bucket;
  if (bucket.toppedOff && bucket.toppedOff.rememberUntil <= now) bucket.toppedOff = undefined;
  return bucket;
}

/** For a pool that has become another kind. What was spent carries over where it can, and what was granted always. */
function converted(stored: Bucket, limits: Limits, now: number): Bucket {
  const old = cloneBucket(stored);
  // A balance needs no limits to tell what has expired.
  if (kindOf(old).isMoney) kindOf(old).advance(old, limits, now, 'defaults');
  const bucket = kindOf(limits).open(limits, now, kindOf(old).carry(old));
  const { override, blockedUntil, unknownNotes } = stored;
  Object.assign(bucket, { override, blockedUntil, unknownNotes });
  if (!isAllowance(old) || !isAllowance(bucket)) return bucket;
  return Object.assign(bucket, {
    lockedUntil: old.lockedUntil,
    holds: old.holds,
    lapsed: old.lapsed,
    cover: old.cover,
    pastCovers: old.pastCovers,
    heldUnder: old.heldUnder,
  });
}

/** The bucket as a caller with these limits sees it: a lowered maximum shows no debt. Only to be read. */
export function seenUnder(bucket: Bucket, limits: Limits): Bucket {
  if (!isAllowance(bucket) || kindOf(bucket).isStrict) return bucket;
  const line = debtLine(bucket, limits);
  if (line === 0 || kindOf(bucket).booked(bucket) + Math.max(0, -bucket.spent) <= line) return bucket;
  const seen = cloneBucket(bucket);
  seen.spent = countedUnder(line, bucket.spent, bucket.debtAbove);
  if (seen.kind === 'sliding-window') seen.previous = countedUnder(line, seen.previous, bucket.debtAbove);
  if (seen.debtAbove > 0) seen.debtAbove = line;
  return seen;
}

/** The maximum that holds for this bucket. */
export function maxOf(bucket: Bucket, limits: Limits): number {
  return bucket.override === undefined ? limits.max : bucket.override.max;
}

/** The maximum that work which is done already is billed against. An override of 0 only stops new work. */
export function billedMaxOf(bucket: Bucket, limits: Limits): number {
  return maxOf(bucket, limits) || limits.max;
}

export function isBlocked(bucket: Bucket): boolean {
  return bucket.blockedUntil !== undefined || bucket.override?.max === 0;
}

/** It takes no new work, whatever it holds. */
export function isShut(bucket: Bucket): boolean {
  return bucket.lockedUntil !== undefined || isBlocked(bucket);
}

export function usedOf(bucket: Bucket, limits: Limits): number {
  return kindOf(bucket).used(seenUnder(bucket, limits), limits);
}

/** What can be spent. Negative in debt. */
export function available(bucket: Bucket, limits: Limits): number {
  const left = maxOf(bucket, limits) - usedOf(bucket, limits);
  return isShut(bucket) ? Math.min(left, 0) : left;
}

/** What an allowance has left for work that is done already, which no block stops. `used` may be that of an earlier period. */
export function freeIn(bucket: Bucket, limits: Limits, used: number = usedOf(bucket, limits)): number {
  return Math.max(0, billedMaxOf(bucket, limits) - used);
}

/** The first millisecond from `now` on at which the bucket holds `need`; Infinity if it never will. */
export function affordableAt(bucket: Bucket, limits: Limits, now: number, need: number): number {
  if (!isShut(bucket) && available(bucket, limits) >= need) return now;
  const time = isShut(bucket) ? Infinity : rechargedAt(seenUnder(bucket, limits), limits, need);
  const changeAt = Math.min(
    bucket.override?.until ?? Infinity,
    bucket.blockedUntil ?? Infinity,
    bucket.lockedUntil ?? Infinity,
  );
  if (time < changeAt || changeAt === Infinity) return time;
  return affordableAt(bucketAt(bucket, limits, changeAt), limits, changeAt, need);
}

function rechargedAt(bucket: Bucket, limits: Limits, need: number): number {
  const max = maxOf(bucket, limits);
  if (need > max + grantIn(bucket)) return Infinity;
  const time = kindOf(limits).timeOfUsed(bucket, limits, max - need);
  if (time === Infinity) return time;
  // The closed form can be a rounding error off. The test that a charge makes has the last word.
  if (available(bucketAt(bucket, limits, time), limits) < need) return time + 1;
  return available(bucketAt(bucket, limits, time - 1), limits) < need ? time : time - 1;
}

/** What is left of its grants. */
export function grantIn(bucket: Bucket): number {
  return Math.max(0, isAllowance(bucket) ? -bucket.spent : -kindOf(bucket).booked(bucket));
}
