import { changeReserves } from './holds/reserves.ts';
import { noteChange, postedIn } from './journal.ts';
import { kindOf } from './kinds/kindOf.ts';
import type { Balance, Bucket } from './kinds/states.ts';
import { creditsOf, cut, type Lots, NO_LOTS } from './lots.ts';
import { limitsSourceOf } from './operations.ts';
import type { Charge, Effect, Entry, Spend, StoredPool } from './types.ts';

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
    balance: undefined,
    journal: undefined,
    isWritten: false,
    amount: 0,
    granted: 0,
    paid: 0,
    payment: undefined,
    sent: undefined,
    lapses: undefined,
    unpaid: 0,
  };
}

// V8 changes an object's shape when a field that has held only small numbers gets a large one. Code that it has compiled
// can go on making effects of the old shape, and converting them took a sixth of a job's time. A field that has once been
// null keeps its shape.
Object.assign(noEffect({} as Entry, undefined, {} as Bucket), {
  amount: null,
  granted: null,
  paid: null,
  unpaid: null,
});

/** Moves a bucket forward to `time`. In a journal, each expiry on the way has a line at its own time. */
export function advanceTo(effect: Effect, time: number): void {
  const { bucket, entry, journal } = effect;
  const kind = kindOf(bucket);
  if (journal)
    for (const { until } of (bucket as Balance).expiring ?? NO_LOTS) {
      if (until > time) break;
      kind.advance(bucket, entry.limits, until, 'defaults');
      noteChange(effect, until, 'expiry');
    }
  kind.advance(bucket, entry.limits, time, limitsSourceOf(entry.op));
}

/** The balance that a pool overflows into, if it is in this step and has the same payer. */
export function ownBalanceOf({ entry, balance }: Effect): Effect | undefined {
  return entry.overflow?.hasSamePayer ? balance : undefined;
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

/** Takes from a balance, and says which credits that was. */
export function drawCredits(balance: Effect, now: number, amount: number): Lots {
  const credits = creditsOf(amount, expiringIn(balance.bucket, amount));
  take(balance, now, amount);
  return credits;
}

/** Changes what a balance reserves for its own holds, and for those of its allowances, which end by `until`. */
export function reserve(balance: Effect, own: number, forPools: number, until?: number): void {
  if (own === 0 && forPools === 0 && !(balance.bucket as Balance).reserves) return;
  const before = postedIn(balance.bucket as Balance);
  changeReserves(balance.bucket as Balance, own, forPools, until);
  if (balance.journal) balance.journal.expired += before - postedIn(balance.bucket as Balance);
  balance.amount += own + forPools;
  balance.isWritten = true;
}

/** The credits that expire, among the next `amount` to be spent. */
export function expiringIn(bucket: Bucket, amount: number): Lots {
  const { expiring } = bucket as Balance;
  return expiring ? cut(expiring, amount)[0] : NO_LOTS;
}
