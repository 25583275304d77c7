import { amend } from './amend.ts';
import { bucketAt, copyOf } from './bucket.ts';
import { pay, sharesOf, shortfallsOf } from './charge.ts';
import { coveredIn, markDebt } from './debt.ts';
import { noEffect } from './effects.ts';
import { kindOf } from './kinds/kindOf.ts';
import { type Bucket, isAllowance } from './kinds/states.ts';
import { pruneOverruns } from './overruns.ts';
import { isStale, NO_RECORDS, recordAt, rewritten } from './records.ts';
import type {
  Effect,
  Entry,
  Operation,
  Outcome,
  StoredPool,
  StoredRecord,
  Transaction,
  Viewpoint,
} from './types.ts';

/** What a store holds under one key. */
export type Stored = Bucket | StoredRecord;

/**
 * The one function under every call. `stored` has the values of the entries, then those of the records, and is left
 * as it is. The outcome says what to write.
 */
export function transact<P extends StoredPool>(
  transaction: Transaction<P>,
  stored: readonly (Stored | undefined)[],
): Outcome<P> {
  const { kind, now, entries } = transaction;
  const effects = entries.map((entry, i) => opened(entry, stored[i] as Bucket | undefined, now));
  const hasRecords = transaction.records.length > 0;
  let records = NO_RECORDS;
  if (hasRecords) {
    records = transaction.records.map((_, i) => recordAt(stored[entries.length + i] as StoredRecord, now));
    if (transaction.records.some(({ write }, i) => write && isStale(records[i]!, write)))
      return { ok: false, effects, records, short: undefined, stale: true };
  }
  if (kind === 'read') return { ok: true, effects, records, short: undefined };

  const shares = kind === 'charge' ? sharesOf(entries, effects) : undefined;
  const short = shares && shortfallsOf(shares);
  if (short?.some(({ index }) => !entries[index]!.pool.dryRun)) return { ok: false, effects, records, short };

  const before = effects.map(measure);
  if (shares) pay(shares, now, short);
  else amend(entries, effects, now);
  for (let i = 0; i < effects.length; i++) if (effects[i]!.isWritten) close(effects[i]!, now, before[i]!);
  if (hasRecords)
    records = transaction.records.map(({ write }, i) =>
      write ? rewritten(records[i]!, write, effects) : records[i]!,
    );
  return { ok: true, effects, records, short };
}

export function viewpointOf({ type }: Operation): Viewpoint {
  if (type === 'charge' || type === 'read') return 'current';
  return type === 'spend' || type === 'refund' || type === 'restore' ? 'earlier' : 'unknown';
}

/** An override or a block has no need of the present figures, so it leaves them just as they are stored. */
function leavesSpending({ type }: Operation): boolean {
  return type === 'override' || type === 'block';
}

function opened<P extends StoredPool>(entry: Entry<P>, stored: Bucket | undefined, now: number): Effect<P> {
  const { limits, op } = entry;
  const bucket = leavesSpending(op)
    ? copyOf(stored, limits, now)
    : bucketAt(stored, limits, now, viewpointOf(op));
  return noEffect(entry, stored, bucket);
}

function measure({ bucket }: Effect): { booked: number; covered: number } {
  return { booked: kindOf(bucket).booked(bucket), covered: isAllowance(bucket) ? coveredIn(bucket) : 0 };
}

function close(effect: Effect, now: number, before: ReturnType<typeof measure>): void {
  const { bucket } = effect;
  const { limits, op } = effect.entry;
  const kind = kindOf(bucket);
  effect.paid = kind.booked(bucket) - before.booked;
  if (!isAllowance(bucket) || leavesSpending(op)) return;
  // A bucket that this has filled drops its running interval.
  if (bucket.spent <= 0) kind.advance(bucket, limits, now, viewpointOf(op));
  markDebt(bucket, limits, before.covered);
  if (bucket.overruns) pruneOverruns(bucket, limits, now);
}
