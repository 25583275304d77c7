import { isPlainCharge, noEffect } from './effects.ts';
import type { TokenBucket } from './kinds/states.ts';
import { recharge } from './kinds/tokenBucket.ts';
import { NO_LOTS } from './lots.ts';
import { NO_RECORDS } from './records.ts';
import type { Stored } from './transact.ts';
import type { Outcome, Transaction } from './types.ts';

/** A token bucket with no grant, debt or anything else of note. */
export function isPlainBucket(value: Stored | undefined): value is TokenBucket {
  if (value?.kind !== 'token-bucket' || value.spent < 0) return false;
  const { debtAbove, override, blockedUntil, holds, heldCredits, overruns, toppedOff } = value;
  return !(debtAbove || override || blockedUntil || holds || heldCredits || overruns || toppedOff);
}

export function copyPlain({ kind, spent, tickAt, tickFraction }: TokenBucket): TokenBucket {
  return { kind, spent, debtAbove: 0, tickAt, tickFraction };
}

/** A short way to what `transact` gives for the commonest step: a lone charge that a plain bucket can pay. */
export function plainCharge(
  { now, entries, records }: Transaction,
  stored: TokenBucket,
): Outcome | undefined {
  if (entries.length !== 1 || records.length > 0) return undefined;
  const entry = entries[0]!;
  const { limits, op } = entry;
  if (!isPlainCharge(op) || limits.kind !== stored.kind || limits.max === Infinity) return undefined;
  const { amount } = op;
  if (amount === 0 || stored.spent + amount > limits.max) return undefined;
  const bucket = copyPlain(stored);
  recharge(bucket, limits, now);
  bucket.spent += amount;
  const effect = noEffect(entry, stored, bucket);
  effect.isWritten = true;
  effect.amount = effect.paid = amount;
  effect.payment = {
    taken: amount,
    fromGrant: 0,
    ticket: bucket.tickAt,
    overrunId: 0,
    heldUntil: 0,
    expiring: NO_LOTS,
  };
  return { ok: true, effects: [effect], records: NO_RECORDS, short: undefined };
}
