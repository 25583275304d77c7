import { noEffect, outcomeOf } from './effects.ts';
import type { TokenBucket } from './kinds/states.ts';
import { recharge } from './kinds/tokenBucket.ts';
import { NO_LOTS } from './lots.ts';
import type { Outcome, Payment, StoredValue, Transaction } from './types.ts';

/**
 * A short way to what `transact` returns for the commonest transaction: one charge, with no hold and no record, that a
 * token bucket with nothing but spending can pay. Returns undefined for any other.
 */
export function plainCharge(
  { now, entries, records }: Transaction,
  stored: StoredValue | undefined,
): Outcome | undefined {
  if (entries.length !== 1 || records.length > 0 || (stored && stored.kind !== 'token-bucket'))
    return undefined;
  const { limits, op } = entries[0]!;
  if (op.type !== 'charge' || op.amount === 0 || op.hold || limits.kind !== 'token-bucket') return undefined;
  const { spent = 0, tickAt = now, tickFraction = 0 } = stored ?? {};
  if ((stored && !hasOnlySpending(stored)) || spent + op.amount > limits.max || limits.max === Infinity)
    return undefined;
  // With only these fields, it takes half the memory.
  const bucket: TokenBucket = { kind: 'token-bucket', spent, debtAbove: 0, tickAt, tickFraction };
  recharge(bucket, limits, now);
  bucket.spent += op.amount;
  const effect = noEffect(entries[0]!, stored, bucket);
  effect.isWritten = true;
  effect.amount = effect.paid = op.amount;
  effect.payment = plainPayment(op.amount, bucket.tickAt);
  return outcomeOf('applied', [effect]);
}

function hasOnlySpending(bucket: TokenBucket): boolean {
  const { spent, debtAbove, override, blockedUntil, lockedUntil } = bucket;
  if (spent < 0 || debtAbove || override || blockedUntil || lockedUntil) return false;
  return !(bucket.openHolds || bucket.lapsed || bucket.paidHolds || bucket.overruns || bucket.toppedOff);
}

/** A payment with no grant, credits, slot or hold. */
export function plainPayment(taken: number, bucketTime: number): Payment {
  return { taken, fromGrant: 0, expiring: NO_LOTS, overrunId: 0, bucketTime, toppedOffAt: 0 };
}
