import type { Change } from '../places/Changes.ts';
import { decodeBucket, encodeBucket } from '../step/format.ts';
import { Step } from '../step/Step.ts';
import { transact } from '../step/transact.ts';
import type { Entry } from '../step/types.ts';

/** What one write to KV added. A value carries the log of its recent writes, oldest first. */
export interface Written {
  readonly id: string;
  readonly at: number;
  readonly changes: [Change[0], Pick<Entry, 'amount' | 'credit' | 'chargedAt' | 'override'>][];
}

/** Twice as long as KV says that a read can be stale. */
const KEEP_MS = 120_000;
const MAX_WRITES = 256;

export function written(changes: Change[]): Written {
  return {
    id: crypto.randomUUID().slice(-8),
    at: Date.now(),
    changes: changes.map(([kind, { amount, credit, chargedAt, override }]) => [
      kind,
      { amount, credit, chargedAt, override },
    ]),
  };
}

/** JSON writes the Infinity of an override as null. */
export function parseLog(text: string): Written[] {
  return JSON.parse(text, (_, value) => value ?? Infinity);
}

/** The writes of `ours` that a value with the log `theirs` lacks. Those older than its log are taken to be in it. */
export function missingFrom(theirs: Written[], ours: Written[]): Written[] {
  const known = new Set(theirs.map(({ id }) => id));
  const since = theirs.length >= MAX_WRITES ? theirs[0]!.at : (theirs.at(-1)?.at ?? 0) - KEEP_MS;
  return ours.filter(({ id, at }) => at > since && !known.has(id));
}

export function joined(log: Written[], more: Written[]): Written[] {
  const all = [...log, ...more].sort((a, b) => a.at - b.at);
  return all.filter(({ at }) => at >= all.at(-1)!.at - KEEP_MS).slice(-MAX_WRITES);
}

/** The value with the writes made again on it. A damaged one is left for the step to report. */
export function replayed(
  value: string,
  writes: Written[],
  { pool, subject, limits }: Entry,
  now: number,
): string {
  let bucket = decodeBucket(value);
  if (!bucket) return value;
  for (const [kind, change] of writes.flatMap(({ changes }) => changes))
    bucket = transact(new Step(kind, now, [{ pool, subject, limits, ...change }]), [bucket]).buckets[0]!;
  return encodeBucket(bucket);
}
