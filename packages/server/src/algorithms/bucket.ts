import { tokenBucket } from './tokenBucket.ts';
import type { Algorithm, Bucket, Limits } from './types.ts';
import { windows } from './windows.ts';

export function algorithmOf(limits: Limits): Algorithm {
  return limits.algorithm === 't' ? tokenBucket : windows;
}

/** A copy of the stored bucket as it stands at `now` under `limits`. A missing bucket is full. */
export function bucketAt(stored: Bucket | undefined, limits: Limits, now: number): Bucket {
  const bucket: Bucket = { algorithm: limits.algorithm, spent: 0, at: now, carry: 0, ceiling: 0 };
  if (stored === undefined) return bucket;
  bucket.spent = withoutFalseDebt(stored.spent, stored.ceiling, limits.max);
  bucket.at = stored.at;
  bucket.ceiling = stored.ceiling > 0 ? limits.max : 0;
  // `carry` means something else to each algorithm; what was spent means the same to all.
  if (stored.algorithm === limits.algorithm) {
    bucket.carry = withoutFalseDebt(stored.carry, stored.ceiling, limits.max);
  }
  algorithmOf(limits).advance(bucket, limits, now);
  return bucket;
}

/** What can be spent. Negative in debt. */
export function available(bucket: Bucket, limits: Limits): number {
  return limits.max - algorithmOf(limits).used(bucket, limits);
}

/** When the bucket will hold nothing that a missing bucket does not: never, while it has a grant. */
export function forgettableAt(bucket: Bucket, limits: Limits): number {
  if (bucket.spent < 0) return Infinity;
  const algorithm = algorithmOf(limits);
  return algorithm.used(bucket, limits) > 0 ? algorithm.timeOfUsed(bucket, limits, 0) : bucket.at;
}

/** The first millisecond at which a bucket that is short can pay `cost`; Infinity if it never can. */
export function affordableAt(bucket: Bucket, limits: Limits, cost: number): number {
  if (cost > limits.max - Math.min(bucket.spent, 0)) return Infinity;
  const time = algorithmOf(limits).timeOfUsed(bucket, limits, limits.max - cost);
  // The closed form can be a rounding error off. The test that a charge makes has the last word.
  if (available(bucketAt(bucket, limits, time), limits) < cost) return time + 1;
  return available(bucketAt(bucket, limits, time - 1), limits) < cost ? time : time - 1;
}

/** Spending beyond a maximum that was lowered later is forgiven; real debt is kept. */
function withoutFalseDebt(spent: number, ceiling: number, max: number): number {
  if (spent <= max) return spent;
  return ceiling > 0 ? max + Math.max(0, spent - Math.max(ceiling, max)) : max;
}
