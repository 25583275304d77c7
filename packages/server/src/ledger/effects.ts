import { billedMaxOf } from './bucket.ts';
import { kindOf } from './kinds/kindOf.ts';
import type { Allowance, Balance, Bucket } from './kinds/states.ts';
import { creditsOf, cut, type Lots, NO_LOTS } from './lots.ts';
import { addToOverrun } from './overruns.ts';
import type { Charge, Effect, Entry, Operation, Spend, StoredPool } from './types.ts';

// The moves that charges and settlements are made of. Each changes a bucket, and books that in its effect.

export function noEffect<P extends StoredPool>(
  entry: Entry<P>,
  stored: Bucket | undefined,
  bucket: Bucket,
): Effect<P> {
  return {
    entry,
    stored,
    bucket,
    isWritten: false,
    amount: 0,
    granted: 0,
    paid: 0,
    payment: undefined,
    remainder: undefined,
  };
}

/** What an entry is charged. 0 if it is no charge. */
export function costOf({ op }: Entry): number {
  return op.type === 'charge' ? op.amount : 0;
}

/** A charge that is nothing but an amount, which is what the short ways serve. */
export function isPlainCharge(op: Operation): op is Charge {
  return op.type === 'charge' && !op.zeroFailsOn && !op.heldUntil && op.holder === undefined;
}

/** The index of the balance that an entry overflows into, or -1 if it has none among these. */
export function balanceIndex(entries: readonly Entry[], { overflow }: Entry): number {
  return overflow === undefined ? -1 : entries.findIndex(({ pool }) => pool.id === overflow.balanceId);
}

export function take(effect: Effect, now: number, amount: number, op?: Charge | Spend): void {
  if (amount === 0) return;
  kindOf(effect.bucket).take(effect.bucket, effect.entry.limits, now, amount, op);
  effect.amount += amount;
  effect.isWritten = true;
}

export function grant(effect: Effect, now: number, credits: Lots): void {
  for (const { amount, until } of credits) {
    kindOf(effect.bucket).grant(effect.bucket, now, amount, until);
    effect.amount -= amount;
    effect.granted += amount;
    effect.isWritten = true;
  }
}

/** Takes debt off an allowance, for its balance to pay. */
export function liftDebt(pool: Effect, amount: number): void {
  if (amount === 0) return;
  (pool.bucket as Allowance).spent -= amount;
  pool.amount -= amount;
  pool.isWritten = true;
}

/** Has a balance pay in a pool's place. Gives the id of the overrun that notes it, or 0. */
export function draw(pool: Effect, balance: Effect, now: number, amount: number): number {
  if (amount === 0) return 0;
  const credits = creditsOf(amount, expiringIn(balance.bucket, amount));
  take(balance, now, amount);
  const { limits, overflow } = pool.entry;
  const max = billedMaxOf(pool.bucket, limits);
  // A pool that has no allowance has no refund that could make room in it.
  if (!overflow!.hasSamePayer || (max === 0 && pool.amount <= 0)) return 0;
  pool.isWritten = true;
  return addToOverrun(pool.bucket as Allowance, limits, now, max, credits);
}

/** The credits that expire, among the next `amount` to be spent. */
export function expiringIn(bucket: Bucket, amount: number): Lots {
  const { expiring } = bucket as Balance;
  return expiring ? cut(expiring, amount)[0] : NO_LOTS;
}
