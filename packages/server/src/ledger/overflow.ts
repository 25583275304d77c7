import { available, billedMaxOf, unusedAllowance } from './bucket.ts';
import { drawCredits, grant, ownBalanceOf, reserve, take } from './effects.ts';
import { addToHoldTotals, reservedFor } from './holds/holdTotals.ts';
import { debtOf } from './kinds/allowance.ts';
import type { Allowance } from './kinds/states.ts';
import { type Lots, totalOf } from './lots.ts';
import { addToOverrun, repayOverrun } from './overruns.ts';
import type { Effect } from './types.ts';

// What passes between an allowance and the balance that it overflows into. `pool` is always the allowance's effect.

/** Has the balance pay in the allowance's place. Returns the id of the overrun that tracks those credits, or 0. */
export function overflow(pool: Effect, now: number, amount: number): number {
  return trackOverflow(pool, now, drawCredits(pool.balance!, now, amount));
}

/** Adds credits to the allowance's overrun, if a refund could ever repay them: it has one payer, and some allowance. */
export function trackOverflow(pool: Effect, now: number, credits: Lots): number {
  const { limits } = pool.entry;
  const max = billedMaxOf(pool.bucket, limits);
  if (credits.length === 0 || !ownBalanceOf(pool) || (max === 0 && pool.amount <= 0)) return 0;
  pool.isWritten = true;
  return addToOverrun(pool.bucket as Allowance, limits, now, credits);
}

/** Takes debt off the allowance, for its balance to pay. */
export function moveDebtOut(pool: Effect, amount: number): void {
  if (amount === 0) return;
  (pool.bucket as Allowance).spent -= amount;
  pool.amount -= amount;
  pool.isWritten = true;
}

/**
 * Credits pay only for what the allowance cannot. So what a settlement has `freed` in it first covers open holds that have
 * credits reserved, and then repays credits that other charges have paid. If 100 are freed and 30 reserved, up to 70 are repaid.
 */
export function reuseFreedAllowance(pool: Effect, now: number, freed: number): void {
  const [bucket, balance] = [pool.bucket as Allowance, pool.balance!];
  const { limits } = pool.entry;
  const covered = bucket.holdTotals
    ? Math.min(freed, reservedFor(bucket.holdTotals), unusedAllowance(bucket, limits))
    : 0;
  if (covered > 0) {
    addToHoldTotals(bucket, 0, covered);
    reserve(balance, 0, -covered);
  }
  bucket.spent += covered;
  const repaid = repayOverrun(bucket, limits, freed - covered);
  grant(balance, now, repaid);
  bucket.spent += totalOf(repaid);
  pool.amount += covered + totalOf(repaid);
}

/**
 * Pays what a settlement has left `unpaid` in an allowance. A balance of the same payer pays that and the allowance's debt
 * as far as it can, and the rest is the allowance's debt. In two cases the balance pays all, into debt if need be: if it has
 * another payer, since others may share the allowance; and if the maximum is 0, since no reset would clear the debt.
 */
export function collect(pool: Effect, now: number): void {
  const { bucket, entry, balance, unpaid } = pool;
  // The balance lies in another place. `unpaid` stays set, and the store passes it on.
  if (entry.overflow && !balance) return;
  pool.unpaid = 0;
  if (balance === undefined) {
    take(pool, now, unpaid);
    return;
  }
  const isOwn = ownBalanceOf(pool) !== undefined;
  let paid = unpaid + (isOwn ? debtOf(bucket as Allowance, entry.limits) : 0);
  if (isOwn && billedMaxOf(bucket, entry.limits) > 0)
    paid = Math.min(paid, Math.max(0, available(balance.bucket, balance.entry.limits)));
  if (paid > unpaid) moveDebtOut(pool, paid - unpaid);
  else take(pool, now, unpaid - paid);
  overflow(pool, now, paid);
}
