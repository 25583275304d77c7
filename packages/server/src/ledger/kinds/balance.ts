import { MAX_BALANCE } from '../amount.ts';
import { keepForHolds, reservedIn } from '../holds/reserves.ts';
import { addToLot, mergeDownTo, NO_LOTS, splitLots, totalOf, unexpiredAt, unlessEmpty } from '../lots.ts';
import type { Kind } from './Kind.ts';
import { Balance } from './states.ts';

const MAX_EXPIRY_TIMES = 64;

/** Credits that were paid for. Nothing recharges them, and those that expire soonest are spent first. */
export const balance: Kind<Balance> = {
  letter: 'b',
  maxColumnC: 0,
  refillsGradually: false,
  fromColumns(spent, openedAt) {
    const bucket = new Balance();
    bucket.credits = 0 - spent;
    bucket.openedAt = openedAt;
    return bucket;
  },
  toColumns: (bucket) => [0 - bucket.credits, bucket.openedAt, 0, 0],
  open: (_limits, _now, { spent, spentAt }) => balance.fromColumns(Math.min(0, spent), spentAt, 0, 0),
  carryOver: (bucket) => ({ spent: used(bucket), spentAt: bucket.openedAt, debtAbove: 0 }),
  advance(bucket, _limits, now) {
    const { expiring } = bucket;
    if (expiring === undefined || now < expiring[0]!.until) return;
    const expired = expiring.filter(({ until }) => until <= now);
    bucket.credits -= totalOf(expired);
    bucket.expiring = unexpiredAt(expiring, now);
    keepForHolds(bucket, expired);
  },
  used,
  booked: used,
  timeOf: (bucket) => bucket.openedAt,
  periodOf: () => 0,
  take(bucket, _limits, _now, amount) {
    bucket.credits = Math.max(bucket.credits - amount, -MAX_BALANCE);
    if (bucket.expiring) bucket.expiring = unlessEmpty(splitLots(bucket.expiring, amount)[1]);
  },
  // A balance gets credits back through `grant`, each with the expiry that it had.
  refund() {},
  grant(bucket, now, amount, expiresAt) {
    if (expiresAt <= now) return;
    const before = Math.max(0, bucket.credits);
    bucket.credits = Math.min(bucket.credits + amount, MAX_BALANCE);
    // A grant pays debt first. Of 100 granted at a balance of -30, only 70 can still expire.
    if (expiresAt === Infinity || bucket.credits <= before) return;
    const lots = addToLot(bucket.expiring ?? NO_LOTS, bucket.credits - before, expiresAt);
    bucket.expiring = mergeDownTo(MAX_EXPIRY_TIMES, lots, now);
  },
  revoke(bucket, _limits, _now, amount, expiresAt) {
    // The lot at `expiresAt` goes first, then credits that never expire, and then those that expire last.
    bucket.credits = Math.max(bucket.credits - amount, -MAX_BALANCE);
    bucket.expiring = unlessEmpty(
      splitLots(addToLot(bucket.expiring ?? NO_LOTS, -amount, expiresAt), bucket.credits)[0],
    );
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
    // Open holds will spend the credits that expire first, so those are not part of `current`.
    const [, expiring] = splitLots(bucket.expiring ?? NO_LOTS, bucket.credits + used(bucket));
    if (expiring.length > 0)
      state.expiring = expiring.map(({ amount, until }) => ({ amount: amount / 1000, at: until }));
  },
};

function used(bucket: Balance): number {
  return reservedIn(bucket) - totalOf(bucket.reserves?.keptForHolds) - bucket.credits;
}
