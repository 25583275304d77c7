import { MAX_BALANCE } from '../algorithms/amount.ts';
import { algorithmOf, available, bucketAt } from '../algorithms/bucket.ts';
import type { Bucket } from '../algorithms/types.ts';
import type { Step } from './Step.ts';
import type { Entry, Outcome } from './types.ts';

/** The one step under charge, read, settle, grant and top-off. Pure: `stored` is left as it is. */
export function transact(step: Step, stored: readonly (Bucket | undefined)[]): Outcome {
  const { entries, kind, now } = step;
  const buckets = new Array<Bucket>(entries.length);
  let short: number[] | undefined;
  let ok = true;
  for (let i = 0; i < entries.length; i++) {
    const entry = entries[i]!;
    const bucket = bucketAt(stored[i], entry.limits, now);
    buckets[i] = bucket;
    if (kind === 'charge' && isShort(entry, bucket)) {
      short ??= [];
      short.push(i);
      ok &&= entry.pool.dryRun;
    }
  }
  const outcome = { ok, buckets, short };
  for (let i = 0; i < entries.length; i++) {
    if (isWritten(step, outcome, i)) change(step, entries[i]!, buckets[i]!);
  }
  return outcome;
}

export function isShort(entry: Entry, bucket: Bucket): boolean {
  return (entry.amount > 0 || entry.wary === true) && entry.amount > available(bucket, entry.limits);
}

/** Whether the step changes the bucket of the entry at `index`. */
export function isWritten(step: Step, outcome: Outcome, index: number): boolean {
  if (step.kind !== 'charge') return step.kind !== 'read';
  return outcome.ok && step.entries[index]!.amount > 0 && !outcome.short?.includes(index);
}

function change(step: Step, entry: Entry, bucket: Bucket): void {
  const { limits, amount } = entry;
  if (step.kind === 'topOff') {
    bucket.spent = Math.min(bucket.spent, 0);
    bucket.carry = 0;
  } else if (amount < 0) {
    algorithmOf(limits).refund(bucket, limits, -amount, entry.chargedAt);
  } else {
    bucket.spent = Math.min(bucket.spent + amount, MAX_BALANCE);
  }
  bucket.spent = Math.max(bucket.spent - entry.credit, -MAX_BALANCE);
  // A bucket that this has filled drops its running interval.
  if (bucket.spent <= 0) algorithmOf(limits).advance(bucket, limits, step.now);
  bucket.ceiling = bucket.spent > limits.max || bucket.carry > limits.max ? limits.max : 0;
}
