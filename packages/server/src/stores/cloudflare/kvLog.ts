import { decodeValue, encodeValue } from '../../ledger/codec/value.ts';
import type { Override } from '../../ledger/kinds/states.ts';
import { creditsOf } from '../../ledger/lots.ts';
import type { Operation } from '../../ledger/operations.ts';
import { transact } from '../../ledger/transact.ts';
import type { Entry } from '../../ledger/types.ts';
import { type Change, spendingAt } from '../PendingChanges.ts';

/** What one write to KV added. A value carries the log of its recent writes, oldest first. */
export interface Written {
  readonly id: string;
  readonly at: number;
  readonly changes: [kind: string, change: LoggedChange][];
}

/** An operation as the log has it. */
interface LoggedChange {
  /** To spend or, if negative, to refund. */
  amount: number;
  /** To grant. */
  credit: number;
  /** The bucket's time when the amount was spent. */
  chargedAt: number;
  override?: Override | undefined;
  blockedUntil?: number | undefined;
  lockedUntil?: number | undefined;
}

/** Twice as long as KV says that a read can be stale. */
const KEEP_MS = 120_000;
const MAX_WRITES = 256;

export function written(changes: Change[]): Written {
  return {
    id: crypto.randomUUID().slice(-8),
    at: Date.now(),
    changes: changes.map(([kind, { op }]) => [op.type === 'block' ? 'block' : kind, changeOf(op)]),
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

/** The value with the writes made again on it. A damaged one is left for the step to report, and a record has none. */
export function replayed(value: string, writes: Written[], entry: Entry | undefined, now: number): string {
  let bucket = decodeValue(value);
  if (!entry || !bucket || bucket.kind === 'record') return value;
  const { key, subject, pool, limits } = entry;
  for (const [kind, change] of writes.flatMap(({ changes }) => changes)) {
    const entries = [{ key, subject, pool, limits, op: operationOf(kind, change) }];
    bucket = transact({ kind: 'settle', now, entries, records: [] }, [bucket]).effects[0]!.bucket;
  }
  return encodeValue(bucket);
}

function changeOf(op: Operation): LoggedChange {
  const nothing = { amount: 0, credit: 0, chargedAt: 0 };
  if (op.type === 'spend') return { ...nothing, amount: op.amount, chargedAt: op.spentAt ?? 0 };
  if (op.type === 'refund') return { ...nothing, amount: -op.amount, chargedAt: op.bucketTime };
  if (op.type === 'grant') return { ...nothing, credit: op.amount };
  if (op.type === 'lock') return { ...nothing, lockedUntil: op.until };
  if (op.type === 'block') return { ...nothing, blockedUntil: op.until };
  return op.type === 'override' ? { ...nothing, override: op.override } : nothing;
}

function operationOf(kind: string, change: LoggedChange): Operation {
  if (kind === 'topOff') return { type: kind };
  if (kind === 'override') return { type: kind, override: change.override };
  if (kind === 'block') return { type: kind, until: change.blockedUntil };
  if (change.lockedUntil) return { type: 'lock', until: change.lockedUntil, need: Infinity };
  if (change.credit > 0) return { type: 'restore', credits: creditsOf(change.credit) };
  return spendingAt(change.chargedAt, change.amount);
}
