import { MAX_TIME } from '../amount.ts';
import { addLease, takeEndedLeases, takeLease } from '../leases.ts';
import type { Limits } from '../Pool.ts';
import { type Kind, NO_RECHARGE } from './Kind.ts';
import { Slots } from './states.ts';

/** A slot lasts this many leases, so that a renewal that is a little late still finds it. */
const SLOT_LIFE = 1.5;

/** Slots for work that is running. Each lease names its holder, so a release frees its own slots and no others. */
export const slots: Kind<Slots> = {
  letter: 'l',
  maxColumnC: MAX_TIME,
  refillsGradually: false,
  fromColumns: (_total, _firstEnd, _lastEnd, parkedGrant) => Object.assign(new Slots(), { parkedGrant }),
  toColumns: ({ leases, parkedGrant }) =>
    leases ? [leases.total, leases.firstEnd, leases.lastEnd, parkedGrant] : [0, 0, 0, parkedGrant],
  open: (_limits, _now, { spent }) => slots.fromColumns(0, 0, 0, Math.max(0, -spent)),
  carryOver: (bucket) => ({ spent: 0 - bucket.parkedGrant, spentAt: 0, debtAbove: 0 }),
  advance(bucket, _limits, now) {
    bucket.leases = takeEndedLeases(bucket.leases, now)[1];
  },
  used: (bucket) => bucket.leases?.total ?? 0,
  booked: (bucket) => bucket.leases?.total ?? 0,
  timeOf: () => 0,
  periodOf: () => 0,
  take(bucket, limits, now, amount, op) {
    if (op?.type === 'charge')
      bucket.leases = addLease(bucket.leases, { id: op.holder!, amount, until: leaseEnd(limits, now) });
  },
  refund() {},
  grant() {},
  revoke() {},
  fill(bucket) {
    bucket.leases = undefined;
  },
  nextRechargeAt: (bucket) => bucket.leases?.firstEnd ?? 0,
  timeOfUsed: lastLeaseEnd,
  cycleMs: (limits) => limits.interval,
  keptUntil: (bucket) => (bucket.parkedGrant > 0 ? Infinity : lastLeaseEnd(bucket)),
  describe(state) {
    Object.assign(state, NO_RECHARGE);
    delete state.debt;
  },
};

/** Extends the holder's lease, unless it has run out already. */
export function renew(bucket: Slots, limits: Limits, now: number, holder: number): void {
  const [lease, others] = takeLease(bucket.leases, holder);
  if (lease)
    bucket.leases = addLease(others, { ...lease, until: Math.max(lease.until, leaseEnd(limits, now)) });
}

function lastLeaseEnd({ leases }: Slots): number {
  return leases?.lastEnd ?? 0;
}

function leaseEnd(limits: Limits, now: number): number {
  return now + Math.floor(SLOT_LIFE * limits.interval);
}
