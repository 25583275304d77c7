import { available, billedMaxOf, unusedAllowance } from '../bucket.ts';
import { drawCredits, ownBalanceOf, reserve, take } from '../effects.ts';
import { kindOf } from '../kinds/kindOf.ts';
import { endHoldInLog } from '../kinds/slidingLog.ts';
import type { Allowance, Balance } from '../kinds/states.ts';
import { isAllowance } from '../kinds/states.ts';
import type { Lots } from '../lots.ts';
import { addLots, NO_LOTS, totalOf, unlessEmpty } from '../lots.ts';
import { reuseFreedAllowance, trackOverflow } from '../overflow.ts';
import type { Effect } from '../types.ts';
import type { HoldTotals, PastHoldTotals } from './holdTotals.ts';
import { pastTotalsOf, reservedFor, splitHoldCost } from './holdTotals.ts';
import type { Hold } from './openHold.ts';
import type { HoldEnd } from './reserves.ts';
import { spendKeptCredits } from './reserves.ts';

/** What the end of a hold has paid in credits. */
export interface CreditsPaid {
  readonly credits: Lots;
  /** The `Overrun` that tracks these credits, or 0. */
  readonly overrunId: number;
}

/**
 * Pays `cost` for a hold that the caller has taken out of `openHolds`, and releases the rest. An allowance pays from what
 * it covered, then from what it has left if `mayUseRest`, then from its payer's credits. What is still due after that is
 * added to `effect.unpaid`. If the hold's own period is gone, the current one pays in its place, whatever `mayUseRest` says.
 */
export function endHold(
  effect: Effect,
  now: number,
  hold: Hold,
  cost: number,
  mayUseRest = true,
): CreditsPaid {
  const { bucket, entry } = effect;
  effect.isWritten = true;
  if (!isAllowance(bucket)) {
    const credits = payCredits(effect, now, hold, { cost, released: hold.amount, unneeded: 0 });
    reserve(effect, -hold.amount, 0);
    return { credits, overrunId: 0 };
  }
  const { limits } = entry;
  const { refillsGradually } = kindOf(bucket.kind);
  const balance = ownBalanceOf(effect);
  const past = pastTotalsOf(bucket, hold);
  const before = past ?? bucket.holdTotals!;
  /**
   * A reset remembers what its period had left, so that can still pay. After the owner's `topOff`, or once a sliding window has
   * moved on, it is not known, and the hold's own period can pay no more than it covered.
   */
  const isPeriodGone = past?.periodSpent === Infinity;
  const unreservedCredits = balance ? Math.max(0, available(balance.bucket, balance.entry.limits)) : 0;

  // 1. The hold's own period pays. An unlimited bucket is billed no more than the hold.
  const billed = billedMaxOf(bucket, limits) === Infinity ? Math.min(cost, hold.amount) : cost;
  // A sliding log refills each hold separately. Nothing that it has refilled belongs to a hold that is still in its window.
  const isInLog = !past && bucket.kind === 'sliding-log' && hold.takenAt + bucket.window > bucket.seenAt;
  const ownHold = isInLog ? { ...hold, refilledSoFar: before.refilledSoFar } : hold;
  const { after, paid, uncovered, grantReturned } = splitHoldCost(before, ownHold, {
    cost: billed,
    unusedAllowance: mayUseRest && !isPeriodGone ? unusedAllowance(bucket, limits, past?.periodSpent) : 0,
    unreservedCredits: isPeriodGone ? 0 : unreservedCredits,
  });
  const paidFromCovered = Math.min(paid, hold.amount, before.covered);
  if (isInLog) endHoldInLog(bucket, hold, Math.max(0, paidFromCovered - before.coveredByGrant));
  /** A lone hold of 400 that ends at 130 changes `spent` by -270. */
  const spentChange = paid + after.covered - before.covered;
  /** The credits that the open holds no longer need reserved. */
  const released = reservedFor(before) - reservedFor(after);
  // The change from what the hold had booked here: its amount, less the part that credits were reserved for.
  effect.amount += billed - uncovered - hold.amount + released;
  if (past) updatePastPeriod(effect, now, past, after, spentChange, grantReturned);
  else [bucket.holdTotals, bucket.spent] = [after, bucket.spent + spentChange];

  // 2. If that period is gone, the current one pays. On a sliding window or log, it pays before any credit. After a
  // calendar's top-off, the credits that were reserved go first: of 100 uncovered with 40 released, it pays 60.
  const forCurrent = isPeriodGone ? uncovered - (refillsGradually ? 0 : released) : 0;
  const fromCurrent = forCurrent > 0 ? Math.min(forCurrent, unusedAllowance(bucket, limits)) : 0;
  take(effect, now, fromCurrent);

  // 3. The payer's credits pay, but not those that other holds still reserve.
  const due = uncovered - fromCurrent;
  const inCredits = balance ? Math.max(0, Math.min(due, released + unreservedCredits)) : 0;
  effect.unpaid += due - inCredits;
  if (balance === undefined) return { credits: NO_LOTS, overrunId: 0 };
  /** The part of `released` that is free because the job cost less than it held, and not because the allowance refilled. */
  const unneeded = refillsGradually ? 0 : Math.max(0, Math.min(hold.amount - cost, reservedFor(before)));
  const credits = payCredits(balance, now, hold, {
    cost: inCredits,
    released: Math.max(0, released),
    unneeded,
  });
  reserve(balance, 0, -released, bucket.openHolds?.lastEnd);
  if (past) return { credits, overrunId: 0 };
  if (spentChange < 0) reuseFreedAllowance(effect, now, -spentChange);
  return { credits, overrunId: trackOverflow(effect, now, credits) };
}

/** Pays first from credits that expired while the hold was open and were kept for it, and then from unexpired ones. */
function payCredits(balance: Effect, now: number, hold: Hold, end: HoldEnd): Lots {
  const kept = spendKeptCredits(balance.bucket as Balance, hold, end);
  balance.amount += totalOf(kept);
  return addLots(kept, drawCredits(balance, now, end.cost - totalOf(kept)));
}

/** The current period changes only if a grant comes back, or if it is a sliding window that still counts the past one. */
function updatePastPeriod(
  effect: Effect,
  now: number,
  past: PastHoldTotals,
  after: HoldTotals,
  spentChange: number,
  grantReturned: number,
): void {
  const [bucket, { windowTime }] = [effect.bucket as Allowance, past];
  const spending = spentChange + grantReturned;
  const updated =
    after.held > 0 ? { ...after, periodSpent: Math.max(0, past.periodSpent + spending), windowTime } : [];
  bucket.pastHoldTotals = unlessEmpty(
    bucket.pastHoldTotals!.flatMap((each) => (each === past ? updated : each)),
  );
  const kind = kindOf(bucket.kind);
  if (grantReturned > 0) kind.grant(bucket, now, grantReturned, Infinity);
  // A sliding window still counts the period before. `bucketTime` alone names it, and a negative refund adds spending.
  if (windowTime > 0)
    kind.refund(bucket, effect.entry.limits, -spending, { bucketTime: windowTime, chargedAt: 0 });
}
