import type { Bucket, Limits } from '../../ledger/types.ts';
import type { ChargeWrite } from '../contract.ts';
import { decodeBucket, encodeBucket, expiryOf } from './format.ts';
import { bucketKey } from './keys.ts';
import type { Step } from './Step.ts';
import { isWritten, transact } from './transact.ts';
import type { Entry, Outcome, StoredPool } from './types.ts';

/** Steps that run in order over one read of their buckets. */
export interface Batch {
  readonly steps: readonly Step[];
  /** The distinct keys. */
  readonly keys: string[];
  /** For each entry of each step in turn, the index of its key. */
  readonly keyIndexes: number[];
}

/** The last write to a bucket. */
export interface Change {
  readonly bucket: Bucket;
  readonly limits: Limits;
  readonly now: number;
}

export function planBatch(steps: readonly Step[], keyOf: (entry: Entry) => string = bucketKey): Batch {
  const keys: string[] = [];
  const keyIndexes: number[] = [];
  const indexByKey = new Map<string, number>();
  let pool: StoredPool | undefined;
  let subject = '';
  let index = 0;
  for (const step of steps) {
    for (const entry of step.entries) {
      // A run of charges on one bucket builds its key once.
      if (entry.pool !== pool || entry.subject !== subject) {
        ({ pool, subject } = entry);
        const key = keyOf(entry);
        index = indexByKey.get(key) ?? keys.length;
        if (index === keys.length) indexByKey.set(key, keys.push(key) - 1);
      }
      keyIndexes.push(index);
    }
  }
  return { steps, keys, keyIndexes };
}

/** Runs the steps over the stored `values`. A step that meets a damaged value fails alone. */
export function runBatch(
  { steps, keyIndexes }: Batch,
  values: readonly (string | null | undefined)[],
): { results: (Outcome | Error)[]; changed: (Change | undefined)[]; writeCount: number } {
  const buckets = values.map((value) =>
    value === null || value === undefined ? undefined : decodeBucket(value),
  );
  const changed = new Array<Change | undefined>(values.length);
  const stored: (Bucket | undefined)[] = [];
  let writeCount = 0;
  let next = 0;

  const results = steps.map((step) => {
    const { entries, now } = step;
    const first = next;
    next += entries.length;
    for (let i = 0; i < entries.length; i++) {
      const bucket = buckets[keyIndexes[first + i]!];
      if (bucket === null && step.kind !== 'topOff') return damaged(entries[i]!);
      stored[i] = bucket ?? undefined;
    }
    const outcome = transact(step, stored);
    for (let i = 0; i < entries.length; i++) {
      if (!isWritten(step, outcome, i)) continue;
      const index = keyIndexes[first + i]!;
      const bucket = outcome.buckets[i]!;
      buckets[index] = bucket;
      changed[index] = { bucket, limits: entries[i]!.limits, now };
      writeCount++;
    }
    return outcome;
  });
  return { results, changed, writeCount };
}

export function writesOf(batch: Batch, changed: readonly (Change | undefined)[]): ChargeWrite[] {
  return changed.flatMap((change, i) => {
    if (change === undefined) return [];
    const { bucket, limits, now } = change;
    return { key: batch.keys[i]!, value: encodeBucket(bucket), expiresAt: expiryOf(bucket, limits, now) };
  });
}

export function isDamaged(error: unknown): boolean {
  return error instanceof Error && error.message.includes(' is damaged ');
}

function damaged(entry: Entry): Error {
  return new Error(`The value at ${bucketKey(entry)} is damaged or not chargepool's. topOff() replaces it.`);
}
