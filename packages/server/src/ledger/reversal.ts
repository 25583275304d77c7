import { bucketAt } from './bucket.ts';
import { expiringIn } from './effects.ts';
import { amountAt, creditsOf } from './lots.ts';
import { settlement } from './settlement.ts';
import type { Effect, Entry, Outcome, Transaction } from './types.ts';

/**
 * Returns the settlement that undoes a charge, a grant or a revocation, if that changed anything. A charge with an
 * idempotency key is undone only if no repeat has found it since. A grant with a key stays, because it was paid for.
 */
export function reversal(
  { kind, now, records }: Transaction,
  outcome: Outcome,
): Pick<Transaction, 'entries' | 'records'> | undefined {
  const isUnkeyedGrant = (kind === 'grant' || kind === 'revoke') && records.length === 0;
  if (!outcome.ok || (kind !== 'charge' && !isUnkeyedGrant)) return undefined;
  const { effects } = outcome;
  const nothing = effects.map(() => 0);
  const entries =
    kind === 'charge' ? settlement(effects, nothing, now) : effects.flatMap((each) => opposite(each, now));
  const erased = records.map((record, i) => {
    const { version, expiresAt } = outcome.records[i]!;
    const write = { ifVersion: [version, version], ifExpiresAt: expiresAt, version: version + 1 } as const;
    return { ...record, write: { ...write, text: '', expiresAt: 0 } };
  });
  return entries.length + erased.length > 0 ? { entries, records: erased } : undefined;
}

function opposite({ entry, stored, bucket, isWritten }: Effect, now: number): Entry[] {
  const { op } = entry;
  if (isWritten && op.type === 'grant')
    return [{ ...entry, op: { type: 'revoke', amount: op.amount, expiresAt: op.expiresAt } }];
  if (!isWritten || op.type !== 'revoke' || (op.expiresAt ?? Infinity) <= now) return [];
  const left = expiringIn(bucket, Infinity);
  const expiring = expiringIn(bucketAt(stored, entry.limits, now), Infinity)
    .map(({ amount, until }) => ({ amount: amount - amountAt(left, until), until }))
    .filter(({ amount }) => amount > 0);
  // The credits that never expire go back first, because they must pay the debt that the revocation made.
  return [{ ...entry, op: { type: 'restore', credits: creditsOf(op.amount, expiring).toReversed() } }];
}
