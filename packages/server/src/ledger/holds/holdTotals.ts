import type { Allowance } from '../kinds/states.ts';
import type { Hold } from './openHold.ts';

// An allowance covers a hold as far as it can, and its balance reserves credits for the rest. The holds of one period
// share what is covered, and whichever ends first pays from that. So credits are paid only once the allowance is really
// used up. With an allowance of 500, two holds of 400 have 500 covered and 300 reserved. If one ends at 130, the other
// then has 370 covered and 30 reserved.

/** An allowance's totals over the open holds of one period. Never changed in place. */
export interface HoldTotals {
  /**
   * The sum of all that has moved from `covered` to `refilled`. Each hold copies it when it is taken, so a hold that copied
   * 10 and now finds 40 has seen 30 refilled. It also rises by 1 when a period is closed, which tells the periods apart.
   */
  readonly refilledSoFar: number;
  /** The sum of the holds: `covered` + `refilled` + the credits that are reserved for the rest. */
  readonly held: number;
  /** The part that counts in the allowance's `spent`. */
  readonly covered: number;
  /** The part of `covered` that came out of a grant. No reset or recharge gives that back. */
  readonly coveredByGrant: number;
  /** The part that was covered until time gave it back to the allowance. The holds do not pay it again. */
  readonly refilled: number;
  /** The sum of what was covered of each hold when it was taken. */
  readonly initiallyCovered: number;
}

/** The totals of holds that are still open after a reset, a top-off or the end of a sliding window. */
export interface PastHoldTotals extends HoldTotals {
  /** What their period has spent. They may still use the rest of its allowance, unless this is Infinity. */
  readonly periodSpent: number;
  /** A time in their sliding window, whose spending the next window still counts. 0 for other kinds. */
  readonly windowTime: number;
}

/** `refilledSoFar` wraps around here, because it never returns to 0 in a bucket that always has an open hold. */
const COUNTER_WRAP = 4e15;
const NO_HOLDS = {
  refilledSoFar: 0,
  held: 0,
  covered: 0,
  coveredByGrant: 0,
  refilled: 0,
  initiallyCovered: 0,
};

/** The credits that the balance reserves for these holds. */
export function reservedFor({ held, covered, refilled }: HoldTotals): number {
  return held - covered - refilled;
}

/** Adds a hold, or with a `held` of 0 covers more of the open ones. What is left of a grant is used first. */
export function addToHoldTotals(bucket: Allowance, held: number, covered: number): void {
  const totals = bucket.holdTotals ?? NO_HOLDS;
  bucket.holdTotals = {
    refilledSoFar: totals.refilledSoFar,
    held: totals.held + held,
    covered: totals.covered + covered,
    // A negative `spent` is an unused grant, which covers first.
    coveredByGrant: totals.coveredByGrant + Math.min(covered, Math.max(0, -bucket.spent)),
    refilled: totals.refilled,
    initiallyCovered: totals.initiallyCovered + Math.min(held, covered),
  };
}

/** Sets the open holds apart from those that the allowance will take from now on. */
export function closeHoldTotals(bucket: Allowance, periodSpent: number, windowTime: number): void {
  const totals = bucket.holdTotals;
  if (totals === undefined || totals.held === 0) return;
  bucket.pastHoldTotals = [...(bucket.pastHoldTotals ?? []), { ...totals, periodSpent, windowTime }];
  bucket.holdTotals = { ...NO_HOLDS, refilledSoFar: (totals.refilledSoFar + 1) % COUNTER_WRAP };
}

/**
 * After `spent` has fallen with time, moves the holds' part of that from `covered` to `refilled`. Real spending comes back
 * first: with 30 spent and 50 held, a recharge of 40 moves 10. A sliding log knows the holds' part, and passes it as `atLeast`.
 */
export function trackRefill(bucket: Allowance, atLeast = 0): void {
  const totals = bucket.holdTotals;
  if (totals === undefined) return;
  const moved = Math.max(atLeast, totals.covered - totals.coveredByGrant - Math.max(0, bucket.spent));
  if (moved <= 0) return;
  const [covered, refilled] = [totals.covered - moved, totals.refilled + moved];
  bucket.holdTotals = {
    ...totals,
    covered,
    refilled,
    refilledSoFar: (totals.refilledSoFar + moved) % COUNTER_WRAP,
  };
}

/** The totals of the closed period in which a hold was taken, or undefined for the current one. The oldest come first. */
export function pastTotalsOf({ pastHoldTotals }: Allowance, hold: Hold): PastHoldTotals | undefined {
  // In a period that closed before the hold was taken, the difference is negative, and wraps to a huge number.
  return pastHoldTotals?.find((past) => refilledSince(hold, past) < COUNTER_WRAP / 2);
}

function refilledSince(hold: Hold, totals: HoldTotals): number {
  return (totals.refilledSoFar - hold.refilledSoFar + COUNTER_WRAP) % COUNTER_WRAP;
}

/** Works out what the allowance pays of a hold's `cost`, and what it cannot. Returns the totals of the other holds too. */
export function splitHoldCost(
  before: HoldTotals,
  hold: Hold,
  {
    cost,
    unusedAllowance,
    unreservedCredits,
  }: Record<'cost' | 'unusedAllowance' | 'unreservedCredits', number>,
): { after: HoldTotals; paid: number; uncovered: number; grantReturned: number } {
  // What time has refilled is not paid again, but a grant is used up first. A cost of 50 with 20 refilled leaves 30 due.
  const ownRefilled = refilledShareOf(hold, before);
  const due = cost - Math.min(ownRefilled, Math.max(0, cost - before.coveredByGrant));
  const held = before.held - hold.amount;
  const refilled = before.refilled - ownRefilled;

  // The other holds give up what is covered only as far as credits can stand in. If they need 400, 300 are reserved and
  // the balance has 60 more, they keep 40.
  const othersNeed = held - refilled;
  const othersKeep = Math.max(
    0,
    Math.min(before.covered, othersNeed - reservedFor(before) - unreservedCredits),
  );
  const paid = Math.min(due, before.covered - othersKeep + unusedAllowance);
  const covered = Math.min(othersNeed, before.covered, before.covered + unusedAllowance - paid);

  // If a grant covered 100 and 30 are paid, 70 are left. If the others have only 50 covered, 20 go back to the bucket.
  const grantLeft = Math.max(0, before.coveredByGrant - paid);
  const coveredByGrant = Math.min(grantLeft, covered);
  const initiallyCovered = before.initiallyCovered - hold.covered;
  const after = {
    refilledSoFar: before.refilledSoFar,
    held,
    covered,
    coveredByGrant,
    refilled,
    initiallyCovered,
  };
  return { after, paid, uncovered: due - paid, grantReturned: grantLeft - coveredByGrant };
}

/** The part of `refilled` that belongs to this hold. What it leaves must fit within the other holds, and be fair to them. */
function refilledShareOf(hold: Hold, totals: HoldTotals): number {
  // A hold may claim what was covered of it at first, or all that the others cannot claim. If 70 are refilled, and this
  // hold had 20 covered and the others 40, it claims 30.
  const unclaimed = totals.refilled - (totals.initiallyCovered - hold.covered);
  const claim = Math.max(Math.min(hold.covered, totals.refilled), unclaimed);
  // It gets no more than has been refilled since it was taken, unless the others are too small to keep the rest.
  const beyondOthers = totals.refilled - (totals.held - hold.amount);
  return Math.max(beyondOthers, Math.min(claim, hold.amount, refilledSince(hold, totals)));
}
