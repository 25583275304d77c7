import { MAX_BALANCE } from '../amount.ts';
import { amountAt, cut, type Lots, liveAt, NO_LOTS, totalOf, withAmount } from '../lots.ts';
import type { Kind } from './Kind.ts';
import type { Balance } from './states.ts';

const MAX_EXPIRY_TIMES = 64;

/** Money that was paid for. Nothing recharges it, and it is spent soonest to expire first. */
export const balance: Kind<Balance> = {
  noun: 'a balance',
  isMoney: true,
  isLeased: false,
  mustBeExact: true,
  fades: false,
  open: (_limits, _now, { spent, spentAt }) => ({
    kind: 'balance',
    credits: Math.max(0, -spent),
    openedAt: spentAt,
  }),
  carry: ({ credits, openedAt }) => ({ spent: 0 - credits, spentAt: openedAt, debtAbove: 0 }),
  advance(bucket, _limits, now) {
    if (bucket.expiring === undefined) return;
    const live = liveAt(bucket.expiring, now);
    bucket.credits -= totalOf(bucket.expiring) - totalOf(live);
    bucket.expiring = live;
  },
  used: (bucket) => 0 - bucket.credits,
  booked: (bucket) => 0 - bucket.credits,
  ticketOf: (bucket) => bucket.openedAt,
  periodOf: () => 0,
  take(bucket, _limits, _now, amount) {
    bucket.credits = Math.max(bucket.credits - amount, -MAX_BALANCE);
    if (bucket.expiring) setExpiring(bucket, cut(bucket.expiring, amount)[1]);
  },
  // All that it pays is from grants, and comes back as those.
  refund() {},
  grant(bucket, now, amount, expiresAt) {
    if (expiresAt <= now) return;
    const before = Math.max(0, bucket.credits);
    bucket.credits = Math.min(bucket.credits + amount, MAX_BALANCE);
    // Debt is paid first, and what paid it no longer expires.
    if (expiresAt < Infinity && bucket.credits > before)
      setExpiring(bucket, merged(withAmount(bucket.expiring ?? NO_LOTS, bucket.credits - before, expiresAt)));
  },
  revoke(bucket, _limits, _now, amount, expiresAt = Infinity) {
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
  keptUntil: (bucket) => (bucket.credits < 0 ? Infinity : bucket.openedAt),
  describe(state, { credits, expiring }) {
    state.max = state.current;
    if (credits < 0) state.debt = -credits / 1000;
    if (expiring)
      state.expiring = expiring.map(({ amount, until }) => ({ amount: amount / 1000, at: until }));
  },
};

function setExpiring(bucket: Balance, lots: Lots): void {
  bucket.expiring = lots.length > 0 ? lots : undefined;
}

/** Past the limit, the two nearest times become the later one, so that nobody loses by it. */
function merged(lots: Lots): Lots {
  if (lots.length <= MAX_EXPIRY_TIMES) return lots;
  const gaps = lots.slice(1).map(({ until }, i) => until - lots[i]!.until);
  const index = gaps.indexOf(Math.min(...gaps));
  return withAmount(lots.toSpliced(index, 1), lots[index]!.amount, lots[index + 1]!.until);
}
