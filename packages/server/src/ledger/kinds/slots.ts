import { totalOf } from '../lots.ts';
import type { Limits } from '../types.ts';
import type { Kind } from './Kind.ts';
import type { Slots } from './states.ts';

/** A slot lasts this many leases, so that a renewal that is a little late still finds it. */
const SLOT_LIFE = 1.5;

/** Slots for work that is running. Each lease names its holder, so a release frees its own slots and no others. */
export const slots: Kind<Slots> = {
  noun: 'concurrency',
  isMoney: false,
  isLeased: true,
  mustBeExact: true,
  fades: false,
  open: (_limits, _now, { spent }) => ({ kind: 'concurrency', leases: [], parkedGrant: Math.max(0, -spent) }),
  carry: (bucket) => ({ spent: 0 - bucket.parkedGrant, spentAt: 0, debtAbove: 0 }),
  advance(bucket, _limits, now) {
    bucket.leases = bucket.leases.filter(({ until }) => until > now);
  },
  used: (bucket) => totalOf(bucket.leases),
  booked: (bucket) => totalOf(bucket.leases),
  ticketOf: (_bucket, op) => op?.holder ?? 0,
  periodOf: () => 0,
  take(bucket, limits, now, amount, op) {
    if (op?.type === 'charge')
      bucket.leases = [...bucket.leases, { holder: op.holder!, amount, until: leaseEnd(limits, now) }];
  },
  refund() {},
  grant() {},
  revoke() {},
  fill(bucket) {
    bucket.leases = [];
  },
  nextRechargeAt: firstLapse,
  timeOfUsed: lastLapse,
  cycleMs: (limits) => limits.interval,
  keptUntil: (bucket) => (bucket.parkedGrant > 0 ? Infinity : lastLapse(bucket)),
  describe(state) {
    Object.assign(state, {
      rechargeIntervalMs: 0,
      rechargeIntervalHours: 0,
      nextRechargeAt: null,
      fullAt: null,
    });
    delete state.debt;
  },
};

export function release(bucket: Slots, holder: number): void {
  bucket.leases = bucket.leases.filter((lease) => lease.holder !== holder);
}

export function renew(bucket: Slots, limits: Limits, now: number, holder: number): void {
  bucket.leases = bucket.leases.map((lease) =>
    lease.holder === holder ? { ...lease, until: Math.max(lease.until, leaseEnd(limits, now)) } : lease,
  );
}

/** 0 if there is no lease, as for `lastLapse`. */
export function firstLapse({ leases }: Slots): number {
  return leases.reduce((time, { until }) => Math.min(time, until), leases[0]?.until ?? 0);
}

export function lastLapse({ leases }: Slots): number {
  return leases.reduce((time, { until }) => Math.max(time, until), 0);
}

function leaseEnd(limits: Limits, now: number): number {
  return now + Math.floor(SLOT_LIFE * limits.interval);
}
