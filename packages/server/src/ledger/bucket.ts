import { debtThreshold, spentWithinLimit } from './kinds/allowance.ts';
import { kindOf } from './kinds/kindOf.ts';
import {
  type Balance,
  type Bucket,
  type CalendarBucket,
  isAllowance,
  isBalance,
  isSlots,
} from './kinds/states.ts';
import { unexpiredAt } from './lots.ts';
import type { LimitsSource } from './operations.ts';
import type { Limits } from './Pool.ts';

// What can be asked of any bucket.

/** Returns a copy of the stored bucket as it stands at `now` under `limits`. A missing bucket is full. */
export function bucketAt(
  stored: Bucket | undefined,
  limits: Limits,
  now: number,
  source?: LimitsSource,
): Bucket {
  const bucket = workingCopy(stored, limits, now);
  kindOf(limits.kind).advance(bucket, limits, now, source ?? 'caller');
  return bucket;
}

/** Returns a copy, of the kind that the limits name, without what has ended by `now`. It is not recharged yet. */
export function workingCopy(stored: Bucket | undefined, limits: Limits, now: number): Bucket {
  if (stored === undefined)
    return kindOf(limits.kind).open(limits, now, { spent: 0, spentAt: now, debtAbove: 0 });
  const bucket = stored.kind === limits.kind ? clone(stored) : convertKind(clone(stored), limits, now);
  if (bucket.override && bucket.override.until <= now) bucket.override = undefined;
  if (bucket.blockedUntil && bucket.blockedUntil <= now) bucket.blockedUntil = undefined;
  if (bucket.lockedUntil && (bucket.lockedUntil <= now || maxOf(bucket, limits) === Infinity))
    bucket.lockedUntil = undefined;
  bucket.paidHolds &&= unexpiredAt(bucket.paidHolds, now);
  if (isAllowance(bucket) && bucket.toppedOff && bucket.toppedOff.rememberUntil <= now)
    bucket.toppedOff = undefined;
  return bucket;
}

type AnyFields = Omit<CalendarBucket, 'kind'> & Omit<Balance, 'kind'>;

/** Field by field, because `Object.assign` would take a tenth of a held job's time. */
export function clone<B extends Bucket>(bucket: B): B {
  const kind = kindOf(bucket.kind);
  const [a, b, c, d] = kind.toColumns(bucket);
  const [from, to] = [bucket as unknown as AnyFields, kind.fromColumns(a, b, c, d) as unknown as AnyFields];
  to.override = from.override;
  to.blockedUntil = from.blockedUntil;
  to.lockedUntil = from.lockedUntil;
  to.openHolds = from.openHolds;
  to.lapsed = from.lapsed;
  to.paidHolds = from.paidHolds;
  if (isAllowance(bucket)) {
    to.overruns = from.overruns;
    to.holdTotals = from.holdTotals;
    to.pastHoldTotals = from.pastHoldTotals;
    to.holdLimits = from.holdLimits;
    to.toppedOff = from.toppedOff;
  }
  if (bucket.kind === 'calendar') {
    to.endDate = from.endDate;
    to.periodDays = from.periodDays;
    to.isMultiple = from.isMultiple;
    to.lastChargedAt = from.lastChargedAt;
  } else if (isBalance(bucket)) {
    to.expiring = from.expiring;
    to.reserves = from.reserves;
    to.armed = from.armed;
    to.balanceAfterOwnerChange = from.balanceAfterOwnerChange;
  } else if (bucket.kind === 'sliding-log' || isSlots(bucket)) Object.assign(to, from);
  return to as unknown as B;
}

/** For a pool whose `algorithm` has changed. Grants always carry over, and spending does between allowances. */
function convertKind(old: Bucket, limits: Limits, now: number): Bucket {
  // Drops the credits that have expired, for which a balance needs no limits of its own.
  if (isBalance(old)) kindOf(old.kind).advance(old, limits, now, 'defaults');
  const bucket = kindOf(limits.kind).open(limits, now, kindOf(old.kind).carryOver(old));
  Object.assign(bucket, { override: old.override, blockedUntil: old.blockedUntil });
  if (!isAllowance(old) || !isAllowance(bucket)) return bucket;
  const { lockedUntil, openHolds, lapsed, holdTotals, pastHoldTotals, holdLimits } = old;
  return Object.assign(bucket, { lockedUntil, openHolds, lapsed, holdTotals, pastHoldTotals, holdLimits });
}

/**
 * The bucket as a caller with these limits sees it, for reading only. What a higher maximum allowed is left out, so that
 * it does not show as debt. Only a sliding log, which is strict, counts all of it.
 */
export function viewUnder(bucket: Bucket, limits: Limits): Bucket {
  if (!isAllowance(bucket) || bucket.kind === 'sliding-log') return bucket;
  const threshold = debtThreshold(bucket, limits);
  if (threshold === 0 || kindOf(bucket.kind).booked(bucket) + grantIn(bucket) <= threshold) return bucket;
  const view = clone(bucket);
  view.spent = spentWithinLimit(threshold, bucket.spent, bucket.debtAbove);
  if (view.kind === 'sliding-window')
    view.previous = spentWithinLimit(threshold, view.previous, bucket.debtAbove);
  if (view.debtAbove > 0) view.debtAbove = threshold;
  return view;
}

export function maxOf(bucket: Bucket, limits: Limits): number {
  return bucket.override === undefined ? limits.max : bucket.override.max;
}

/** The maximum against which finished work is billed. An override of 0 stops new work only. */
export function billedMaxOf(bucket: Bucket, limits: Limits): number {
  return maxOf(bucket, limits) || limits.max;
}

export function isBlocked(bucket: Bucket): boolean {
  return bucket.blockedUntil !== undefined || bucket.override?.max === 0;
}

export function refusesNewWork(bucket: Bucket): boolean {
  return bucket.lockedUntil !== undefined || isBlocked(bucket);
}

export function usedOf(bucket: Bucket, limits: Limits): number {
  return kindOf(bucket.kind).used(viewUnder(bucket, limits), limits);
}

/** What can be spent. Negative in debt. */
export function available(bucket: Bucket, limits: Limits): number {
  const left = maxOf(bucket, limits) - usedOf(bucket, limits);
  return refusesNewWork(bucket) ? Math.min(left, 0) : left;
}

/** What an allowance has left for finished work, which a block does not stop. `used` may be that of an earlier period. */
export function unusedAllowance(bucket: Bucket, limits: Limits, used?: number): number {
  return Math.max(0, billedMaxOf(bucket, limits) - (used ?? usedOf(bucket, limits)));
}

/** The first millisecond from `now` on at which the bucket can pay `need`; Infinity if it never will. */
export function affordableAt(bucket: Bucket, limits: Limits, now: number, need: number): number {
  if (!refusesNewWork(bucket) && available(bucket, limits) >= need) return now;
  const time = refusesNewWork(bucket) ? Infinity : rechargedAt(viewUnder(bucket, limits), limits, need);
  const { override, blockedUntil = Infinity, lockedUntil = Infinity } = bucket;
  const changeAt = Math.min(override?.until ?? Infinity, blockedUntil, lockedUntil);
  if (time < changeAt || changeAt === Infinity) return time;
  return affordableAt(bucketAt(bucket, limits, changeAt), limits, changeAt, need);
}

function rechargedAt(bucket: Bucket, limits: Limits, need: number): number {
  const max = maxOf(bucket, limits);
  if (need > max + grantIn(bucket)) return Infinity;
  const time = kindOf(limits.kind).timeOfUsed(bucket, limits, max - need);
  if (time === Infinity) return time;
  // Rounding can put that time a millisecond off, so it is checked with the test that a charge would make.
  if (available(bucketAt(bucket, limits, time), limits) < need) return time + 1;
  return available(bucketAt(bucket, limits, time - 1), limits) < need ? time : time - 1;
}

/** What is left of the bucket's grants. All the unreserved credits of a balance count as granted. */
export function grantIn(bucket: Bucket): number {
  return Math.max(0, isAllowance(bucket) ? -bucket.spent : -kindOf(bucket.kind).booked(bucket));
}
