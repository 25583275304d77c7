import { changeReserves, postedBalance } from './holds/reserves.ts';
import { addJournalLine } from './journal.ts';
import { kindOf } from './kinds/kindOf.ts';
import type { Balance, Bucket } from './kinds/states.ts';
import { creditsOf, type Lots, NO_LOTS, splitLots } from './lots.ts';
import { type Charge, limitsSourceOf, type Spend } from './operations.ts';
import { NO_RECORDS } from './records.ts';
import type { Effect, Entry, Outcome, Shortfall, StoredRecord } from './types.ts';

// The moves that charges and settlements are made of. Each changes a bucket, and adds that change to the bucket's effect.

export function noEffect(entry: Entry, stored: Bucket | undefined, bucket: Bucket): Effect {
  return {
    entry,
    stored,
    bucket,
    balance: undefined,
    journal: undefined,
    isWritten: false,
    amount: 0,
    granted: 0,
    paid: 0,
    payment: undefined,
    sent: undefined,
    lapsedAmount: undefined,
    unpaid: 0,
  };
}

/** Moves a bucket forward to `time`. In a journal, each expiry on the way has a line at its own time. */
export function advanceTo(effect: Effect, time: number): void {
  const { bucket, entry, journal } = effect;
  const kind = kindOf(bucket.kind);
  if (journal)
    for (const { until } of (bucket as Balance).expiring ?? NO_LOTS) {
      if (until > time) break;
      kind.advance(bucket, entry.limits, until, 'defaults');
      addJournalLine(effect, until, 'expiry');
    }
  kind.advance(bucket, entry.limits, time, limitsSourceOf(entry.op));
}

/** The balance that a pool overflows into, if it is in this step and has the same payer. */
export function ownBalanceOf({ entry, balance }: Effect): Effect | undefined {
  return entry.overflow?.hasSamePayer ? balance : undefined;
}

export function take(effect: Effect, now: number, amount: number, op?: Charge | Spend): void {
  if (amount === 0) return;
  kindOf(effect.bucket.kind).take(effect.bucket, effect.entry.limits, now, amount, op);
  effect.amount += amount;
  effect.isWritten = true;
}

export function grant(effect: Effect, now: number, credits: Lots): void {
  for (const { amount, until } of credits) {
    kindOf(effect.bucket.kind).grant(effect.bucket, now, amount, until);
    effect.amount -= amount;
    effect.granted += amount;
    effect.isWritten = true;
  }
}

/** Takes from a balance, and returns the lots that it took. */
export function drawCredits(balance: Effect, now: number, amount: number): Lots {
  const credits = creditsOf(amount, expiringIn(balance.bucket, amount));
  take(balance, now, amount);
  return credits;
}

/** Changes what a balance reserves for its own holds, and for the holds of its allowances, which end by `until`. */
export function reserve(balance: Effect, own: number, forAllowances: number, until?: number): void {
  if (own === 0 && forAllowances === 0 && !(balance.bucket as Balance).reserves) return;
  const before = postedBalance(balance.bucket as Balance);
  changeReserves(balance.bucket as Balance, own, forAllowances, until);
  // A smaller reserve lets go of expired credits that were kept for the holds.
  if (balance.journal) balance.journal.expired += before - postedBalance(balance.bucket as Balance);
  balance.amount += own + forAllowances;
  balance.isWritten = true;
}

/** The credits that expire, among the next `amount` to be spent. */
export function expiringIn(bucket: Bucket, amount: number): Lots {
  const { expiring } = bucket as Balance;
  return expiring ? splitLots(expiring, amount)[0] : NO_LOTS;
}

export const NO_SHORTFALLS: readonly Shortfall[] = [];

export function outcomeOf(
  status: Outcome['status'],
  effects: readonly Effect[],
  records: readonly StoredRecord[] = NO_RECORDS,
  shortfalls: readonly Shortfall[] = NO_SHORTFALLS,
): Outcome {
  return { ok: status === 'applied', status, effects, records, shortfalls };
}
