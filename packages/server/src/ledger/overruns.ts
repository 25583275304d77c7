import { billedMaxOf } from './bucket.ts';
import { kindOf } from './kinds/kindOf.ts';
import type { Allowance, Bucket } from './kinds/states.ts';
import {
  addLots,
  addToLot,
  amountAt,
  type Lots,
  NO_LOTS,
  splitLots,
  totalOf,
  unexpiredAt,
  unlessEmpty,
} from './lots.ts';
import type { Limits } from './Pool.ts';

// A charge with no hold pays at once. Say A takes all of an allowance, so that B pays 100 credits. If A is refunded,
// the allowance has room for B, and the 100 credits go back. If B is refunded after that, they must not go back again.
// So the allowance remembers both: the credits that it could still repay, and those that it has repaid.

/** A stretch of time in which an allowance had run out, and its balance paid instead. */
export interface Overrun {
  /** The time at which it began, raised if need be to make it unique. The `Payment` of each of its charges names it. */
  readonly id: number;
  /** Old overruns are merged into one, which stands for all ids from `id` to this. */
  readonly lastId: number;
  /** The allowance's period, as `Kind.periodOf` numbers it. Infinity once the allowance has paid for a charge again. */
  readonly period: number;
  /** The lowest maximum under which a charge overflowed. Credits are repaid only while less than this is used. */
  readonly max: number;
  /** What the balance has paid, and has not had back. */
  readonly credits: Lots;
  /** What has gone back before its own charge was refunded. Undefined in old values, which say only that some has. */
  readonly repaid: Lots | undefined;
}

/** These keep the stored value small. Past the first, old overruns are merged. Past the others, freed allowance repays no credits. */
const [MAX_OVERRUNS, MAX_LOTS, MAX_REPAID_LOTS] = [9, 12, 32];

/** The overrun that the allowance is in now, if any. */
export function openOverrun(bucket: Allowance, limits: Limits): Overrun | undefined {
  const last = bucket.overruns?.at(-1);
  return last && last.period === currentPeriod(bucket, limits) ? last : undefined;
}

export function currentPeriod(bucket: Allowance, limits: Limits): number {
  return kindOf(limits.kind).periodOf(kindOf(limits.kind).timeOf(bucket), limits);
}

/** Adds credits that were `paid` in the allowance's place to the open overrun, or to a new one. Returns its id. */
export function addToOverrun(bucket: Allowance, limits: Limits, now: number, paid: Lots): number {
  const open = openOverrun(bucket, limits) ?? beginOverrun(bucket, limits, now);
  // An overrun that has been repaid in full no longer binds later credits to its maximum.
  const max = Math.min(open.credits.length > 0 ? open.max : Infinity, billedMaxOf(bucket, limits));
  update(bucket, open, { max, credits: addLots(open.credits, paid).slice(-MAX_LOTS) });
  return open.id;
}

/**
 * Stops repayments, when the allowance has room again from a recharge, a grant or a higher maximum. A refund of a charge
 * that used that room must not repay credits that were paid before the room was there.
 */
export function closeOverrun(bucket: Allowance, limits: Limits): void {
  const open = openOverrun(bucket, limits);
  if (open && open.credits.length > 0) update(bucket, open, { period: Infinity });
}

/**
 * Returns the credits that go back because a settlement has `freed` allowance, those that last longest first. If 100 are
 * freed and that leaves 460 used of 500, the room is 40, so no more than 40 go back.
 */
export function repayOverrun(bucket: Allowance, limits: Limits, freed: number): Lots {
  const open = openOverrun(bucket, limits);
  if (open === undefined) return NO_LOTS;
  const room = Math.min(freed, open.max - kindOf(limits.kind).used(bucket, limits));
  const [credits, back] = splitLots(open.credits, totalOf(open.credits) - room);
  const repaidLots = bucket.overruns!.reduce((count, { repaid }) => count + (repaid?.length ?? 0), 0);
  if (back.length === 0 || repaidLots >= MAX_REPAID_LOTS) return NO_LOTS;
  update(bucket, open, { credits, repaid: open.repaid && addLots(open.repaid, back) });
  return back;
}

/**
 * For a refund: takes the credits that the charge `paid` off its overrun, and returns those that must still go back. If
 * the charge paid 100, and the overrun has 60 left and 40 repaid, that is 60.
 */
export function takeOffOverrun(bucket: Bucket, overrunId: number, paid: Lots): Lots {
  const { overruns } = bucket as Allowance;
  const overrun = overruns?.find(({ id, lastId }) => id <= overrunId && overrunId <= lastId);
  if (overrun === undefined) return paid;
  let { credits, repaid } = overrun;
  let stillDue = NO_LOTS;
  for (const { amount, until } of paid) {
    // Credits can also be missing because `MAX_LOTS` dropped them. Those are still due.
    const missing = Math.max(0, amount - amountAt(credits, until));
    const alreadyBack = repaid ? Math.min(missing, amountAt(repaid, until)) : missing;
    stillDue = addToLot(stillDue, amount - alreadyBack, until);
    credits = addToLot(credits, -amount, until);
    repaid &&= addToLot(repaid, -alreadyBack, until);
  }
  update(bucket as Allowance, overrun, { credits, repaid });
  return stillDue;
}

/** Forgets the overruns that are over and have repaid nothing. One whose id is not yet in the past stays, to keep it unique. */
export function pruneOverruns(bucket: Allowance, limits: Limits, now: number): void {
  const open = openOverrun(bucket, limits);
  const isNeeded = (overrun: Overrun) => overrun === open || hasRepaid(overrun) || overrun.id >= now;
  bucket.overruns &&= unlessEmpty(bucket.overruns.filter(isNeeded));
}

/** An overrun from an older value does not say what it has repaid, and must count as having done so. */
export function hasRepaid({ repaid }: Overrun): boolean {
  return repaid?.length !== 0;
}

function beginOverrun(bucket: Allowance, limits: Limits, now: number): Overrun {
  const id = Math.max(now, (bucket.overruns?.at(-1)?.lastId ?? 0) + 1);
  const period = currentPeriod(bucket, limits);
  const overrun = { id, lastId: id, period, max: Infinity, credits: NO_LOTS, repaid: NO_LOTS };
  // Expired credits cannot go back at all, so there is no need to remember that they were repaid.
  const earlier = (bucket.overruns ?? [])
    .map((old) => ({ ...old, repaid: old.repaid && (unexpiredAt(old.repaid, now) ?? NO_LOTS) }))
    .filter(hasRepaid);
  if (earlier.length >= MAX_OVERRUNS) {
    const [first, second] = earlier as [Overrun, Overrun];
    const repaid = addLots(first.repaid ?? NO_LOTS, second.repaid ?? NO_LOTS);
    earlier.splice(0, 2, { ...first, lastId: second.lastId, credits: NO_LOTS, repaid });
  }
  bucket.overruns = [...earlier, overrun];
  return overrun;
}

function update(bucket: Allowance, overrun: Overrun, changes: Partial<Overrun>): void {
  bucket.overruns = bucket.overruns!.map((other) => (other === overrun ? { ...overrun, ...changes } : other));
}
