import { type Roster, takeEnded, takeRow, withRow } from '../roster.ts';
import type { Limits } from '../types.ts';
import { type Kind, NO_RECHARGE } from './Kind.ts';
import { newSlots } from './shape.ts';
import type { Slots } from './states.ts';

/** A slot lasts this many leases, so that a renewal that is a little late still finds it. */
const SLOT_LIFE = 1.5;

/** Slots for work that is running. Each lease names its holder, so a release frees its own slots and no others. */
export const slots: Kind<Slots> = {
  noun: 'concurrency',
  options: 'lease',
  isMoney: false,
  isLeased: true,
  mustBeExact: true,
  fades: false,
  open: (_limits, _now, { spent }) => newSlots(Math.max(0, -spent)),
  carry: (bucket) => ({ spent: 0 - bucket.parkedGrant, spentAt: 0, debtAbove: 0 }),
  advance(bucket, _limits, now) {
    bucket.leases = takeEnded(bucket.leases, now)[1];
  },
  used: (bucket) => bucket.leases?.total ?? 0,
  booked: (bucket) => bucket.leases?.total ?? 0,
  timeOf: () => 0,
  periodOf: () => 0,
  take(bucket, limits, now, amount, op) {
    if (op?.type === 'charge')
      bucket.leases = withLease(bucket.leases, op.holder!, amount, leaseEnd(limits, now));
  },
  refund() {},
  grant() {},
  revoke() {},
  fill(bucket) {
    bucket.leases = undefined;
  },
  nextRechargeAt: (bucket) => bucket.leases?.firstEnd ?? 0,
  timeOfUsed: lastLapse,
  cycleMs: (limits) => limits.interval,
  keptUntil: (bucket) => (bucket.parkedGrant > 0 ? Infinity : lastLapse(bucket)),
  describe(state) {
    Object.assign(state, NO_RECHARGE);
    delete state.debt;
  },
};

export function release(bucket: Slots, holder: number): void {
  bucket.leases = takeRow(bucket.leases, holder)[1];
}

export function renew(bucket: Slots, limits: Limits, now: number, holder: number): void {
  const [lease, others] = takeRow(bucket.leases, holder);
  if (lease)
    bucket.leases = withLease(others, holder, lease.amount, Math.max(lease.until, leaseEnd(limits, now)));
}

function withLease(leases: Roster | undefined, id: number, amount: number, until: number): Roster {
  return withRow(leases, { id, amount, until, more: [], label: '' });
}

function lastLapse({ leases }: Slots): number {
  return leases?.lastEnd ?? 0;
}

function leaseEnd(limits: Limits, now: number): number {
  return now + Math.floor(SLOT_LIFE * limits.interval);
}
