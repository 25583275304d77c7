import { MAX_BALANCE } from '../amount.ts';
import { keepForHolds, reservedIn } from '../holds/reserves.ts';
import { amountAt, cut, type Lots, liveAt, mergedTo, NO_LOTS, totalOf, withAmount } from '../lots.ts';
import type { Kind } from './Kind.ts';
import { newBalance } from './shape.ts';
import type { Balance } from './states.ts';

const MAX_EXPIRY_TIMES = 64;

/** Money that was paid for. Nothing recharges it, and it is spent soonest to expire first. */
export const balance: Kind<Balance> = {
  noun: 'a balance',
  options: 'none',
  isMoney: true,
  isLeased: false,
  mustBeExact: true,
  fades: false,
  open: (_limits, _now, { spent, spentAt }) => newBalance(Math.max(0, -spent), spentAt),
  carry: (bucket) => ({ spent: used(bucket), spentAt: bucket.openedAt, debtAbove: 0 }),
  advance(bucket, _limits, now) {
    const { expiring } = bucket;
    if (expiring === undefined || now < expiring[0]!.until) return;
    const expired = expiring.filter(({ until }) => until <= now);
    bucket.credits -= totalOf(expired);
    bucket.expiring = liveAt(expiring, now);
    keepForHolds(bucket, expired);
  },
  used,
  booked: used,
  timeOf: (bucket) => bucket.openedAt,
  periodOf: () => 0,
  take(bucket, _limits, _now, amount) {
    bucket.credits = Math.max(bucket.credits - amount, -MAX_BALANCE);
    if (bucket.expiring) setExpiring(bucket, cut(bucket.expiring, amount)[1]);
  },
  // A balance gets credits back through `grant`, each with the expiry that it had.
  refund() {},
  grant(bucket, now, amount, expiresAt) {
    if (expiresAt <= now) return;
    const before = Math.max(0, bucket.credits);
    bucket.credits = Math.min(bucket.credits + amount, MAX_BALANCE);
    // Debt is paid first, and what paid it no longer expires.
    if (expiresAt < Infinity && bucket.credits > before)
      setExpiring(
        bucket,
        mergedTo(
          MAX_EXPIRY_TIMES,
          withAmount(bucket.expiring ?? NO_LOTS, bucket.credits - before, expiresAt),
          now,
        ),
      );
  },
  revoke(bucket, _limits, _now, amount, expiresAt) {
    const lots = bucket.expiring ?? NO_LOTS;
    const named = Math.min(amount, amountAt(lots, expiresAt));
    bucket.credits = Math.max(bucket.credits - amount, -MAX_BALANCE);
    setExpiring(bucket, cut(withAmount(lots, -named, expiresAt), bucket.credits)[0]);
  },
  fill(bucket) {
    bucket.credits = Math.max(bucket.credits, 0);
  },
  nextRechargeAt: () => Infinity,
  timeOfUsed: () => Infinity,
  cycleMs: () => Infinity,
  keptUntil: (bucket) => (bucket.credits !== 0 || bucket.reserves ? Infinity : bucket.openedAt),
  describe(state, bucket) {
    state.max = state.current;
    if (used(bucket) > 0) state.debt = used(bucket) / 1000;
    // Holds would spend those that expire first, so those are not part of `current`.
    const [, expiring] = cut(bucket.expiring ?? NO_LOTS, bucket.credits + used(bucket));
    if (expiring.length > 0)
      state.expiring = expiring.map(({ amount, until }) => ({ amount: amount / 1000, at: until }));
  },
};

function used(bucket: Balance): number {
  return reservedIn(bucket) - totalOf(bucket.reserves?.kept) - bucket.credits;
}

function setExpiring(bucket: Balance, lots: Lots): void {
  bucket.expiring = lots.length > 0 ? lots : undefined;
}
