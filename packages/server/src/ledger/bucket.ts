import { balance } from './kinds/balance.ts';
import { calendarWindow } from './kinds/calendar.ts';
import { leases } from './kinds/slots.ts';
import { tokenBucket } from './kinds/tokenBucket.ts';
import { windows } from './kinds/window.ts';
import type { Algorithm, Bucket, Limits } from './types.ts';

/** A record is text under a version (`spent`), which is forgotten at `at`. Only `transact` writes one. */
const record: Algorithm = {
  ...balance,
  advance(bucket, _limits, now) {
    if (now >= bucket.at) Object.assign(bucket, { spent: 0, text: '' });
  },
  keptUntil: (bucket) => bucket.at,
};

const OTHERS = { f: windows, s: windows, c: calendarWindow, b: balance, l: leases, k: record };

export function algorithmOf({ algorithm }: Limits): Algorithm {
  return algorithm === 't' ? tokenBucket : OTHERS[algorithm];
}

/**
 * A copy of the stored bucket as it stands at `now` under `limits`. A missing bucket is full. What was spent under a
 * higher maximum is left out, unless it `keepsExcess`.
 */
export function bucketAt(
  stored: Bucket | undefined,
  limits: Limits,
  now: number,
  keepsExcess = false,
): Bucket {
  const { algorithm } = limits;
  const bucket: Bucket = { algorithm, spent: 0, at: now, carry: 0, ceiling: 0 };
  if (stored !== undefined) {
    if (stored.override !== undefined && stored.override.until > now) bucket.override = stored.override;
    if (stored.algorithm === algorithm) copyState(stored, bucket);
    else convert(stored, bucket);
    const max = debtLine(bucket, limits);
    if (max > 0 && !keepsExcess) {
      bucket.spent = withoutFalseDebt(bucket.spent, bucket.ceiling, max);
      if (algorithm === 's') bucket.carry = withoutFalseDebt(bucket.carry, bucket.ceiling, max);
      if (bucket.ceiling > 0) bucket.ceiling = max;
    }
  }
  algorithmOf(limits).advance(bucket, limits, now);
  return bucket;
}

export function copyState(from: Bucket, to: Bucket): Bucket {
  to.spent = from.spent;
  to.at = from.at;
  to.carry = from.carry;
  to.ceiling = from.ceiling;
  if (from.text !== undefined || to.text !== undefined) to.text = from.text;
  return to;
}

/** For a pool whose algorithm has changed. What was spent carries over where it can, and what was granted always. */
function convert(stored: Bucket, bucket: Bucket): void {
  if (stored.algorithm === 'l') bucket.spent = -stored.ceiling;
  else Object.assign(bucket, { spent: stored.spent, at: stored.at, ceiling: stored.ceiling });
  const granted = Math.max(0, -bucket.spent);
  if (bucket.algorithm === 'c') bucket.carry = bucket.at + 1;
  if (bucket.algorithm === 'b') Object.assign(bucket, { spent: -granted, ceiling: 0 });
  if (bucket.algorithm === 'l') Object.assign(bucket, { spent: 0, at: 0, ceiling: granted });
}

/** The maximum that holds for this bucket. */
export function maxOf(bucket: Bucket, limits: Limits): number {
  return bucket.override === undefined ? limits.max : bucket.override.max;
}

export function isBlocked(bucket: Bucket): boolean {
  return bucket.override?.max === 0;
}

/** Spending above this is debt, or is forgiven; 0 where neither applies. A lower override leaves spending as it is. */
export function debtLine(bucket: Bucket, limits: Limits): number {
  const max = bucket.override === undefined ? limits.max : Math.max(limits.max, bucket.override.max);
  return max === Infinity || limits.algorithm === 'l' ? 0 : max;
}

/** What can be spent. Negative in debt. */
export function available(bucket: Bucket, limits: Limits): number {
  const left = maxOf(bucket, limits) - algorithmOf(limits).used(bucket, limits);
  return isBlocked(bucket) ? Math.min(left, 0) : left;
}

/** When the bucket will hold nothing that a missing bucket does not: never, while it has a grant. */
export function forgettableAt(bucket: Bucket, limits: Limits): number {
  if (bucket.spent < 0 || (limits.algorithm === 'l' && bucket.ceiling > 0)) return Infinity;
  const algorithm = algorithmOf(limits);
  const time =
    algorithm.keptUntil?.(bucket, limits) ??
    (algorithm.used(bucket, limits) > 0 ? algorithm.timeOfUsed(bucket, limits, 0) : bucket.at);
  return bucket.override === undefined ? time : Math.max(time, bucket.override.until);
}

/** The first millisecond at which a bucket that is short can pay `cost`; Infinity if it never can. */
export function affordableAt(bucket: Bucket, limits: Limits, cost: number): number {
  const time = isBlocked(bucket) ? Infinity : rechargedAt(bucket, limits, cost);
  const until = bucket.override?.until ?? Infinity;
  if (time < until || until === Infinity) return time;
  const afterwards = bucketAt(bucket, limits, until);
  return available(afterwards, limits) >= cost ? until : rechargedAt(afterwards, limits, cost);
}

function rechargedAt(bucket: Bucket, limits: Limits, cost: number): number {
  const max = maxOf(bucket, limits);
  if (cost > max - Math.min(bucket.spent, 0)) return Infinity;
  const time = algorithmOf(limits).timeOfUsed(bucket, limits, max - cost);
  if (time === Infinity) return time;
  // The closed form can be a rounding error off. The test that a charge makes has the last word.
  if (available(bucketAt(bucket, limits, time), limits) < cost) return time + 1;
  return available(bucketAt(bucket, limits, time - 1), limits) < cost ? time : time - 1;
}

/** Spending beyond a maximum that was lowered later is forgiven; real debt is kept. */
function withoutFalseDebt(spent: number, ceiling: number, max: number): number {
  if (spent <= max) return spent;
  return ceiling > 0 ? max + Math.max(0, spent - Math.max(ceiling, max)) : max;
}
