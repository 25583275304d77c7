import { maxOf, unusedAllowance } from './bucket.ts';
import { grant, ownBalanceOf, reserve, take } from './effects.ts';
import { endHold } from './holds/endHold.ts';
import { takeLapsedHold } from './holds/lapsed.ts';
import { holdOf } from './holds/openHold.ts';
import { kindOf } from './kinds/kindOf.ts';
import { type Allowance, isAllowance } from './kinds/states.ts';
import { takeLease } from './leases.ts';
import { endPaidHold } from './legacy/paidHolds.ts';
import { creditsOf, lastOf, totalOf } from './lots.ts';
import type { EndHold, Refund, Settling, Spend } from './operations.ts';
import { reuseFreedAllowance } from './overflow.ts';
import { currentPeriod, takeOffOverrun } from './overruns.ts';
import type { Effect } from './types.ts';

/** Runs one bucket's part of a settlement. What an allowance cannot pay is left in its effect as `unpaid`. */
export function settle(effect: Effect, now: number, op: Settling): void {
  if (op.paidHold) endPaidHold(effect, now, op.paidHold);
  if (op.type === 'endHold') settleHold(effect, now, op);
  else if (op.type === 'spend') spend(effect, now, op);
  else if (op.type === 'refund') refund(effect, now, op);
  else grant(effect, now, op.credits);
}

/**
 * Ends an open hold at its cost. A hold that has lapsed has paid its `unsettled` amount, so only the difference is
 * spent or refunded. Both can apply: a hold of 100 lapses at 30, a repeat of its key holds the other 70, and a cost of
 * 90 ends that hold at 60.
 */
function settleHold(effect: Effect, now: number, op: EndHold): void {
  const { bucket } = effect;
  const { hold, cost } = op;
  const [lease, rest] = hold.amount > 0 ? takeLease(bucket.openHolds, hold.id) : [];
  const paid = lease ? hold.amount - lease.amount : hold.unsettled;
  if (lease) {
    bucket.openHolds = rest;
    endHold(effect, now, holdOf(lease), Math.max(0, cost - paid));
  } else if (cost > paid) {
    spend(effect, now, { type: 'spend', amount: cost - paid });
  }
  if (op.orphaned > 0) reserve(effect, 0, -op.orphaned);
  if (paid === 0) return;

  const back = Math.max(0, paid - cost);
  const { lapsed } = bucket;
  const expected = isAllowance(bucket) ? Math.max(0, paid - op.taken) : paid;
  const { credits, overrunId } = takeLapsedHold(bucket, hold, expected);
  effect.isWritten ||= bucket.lapsed !== lapsed;
  // The lapse has given the job a line in the journal already, if it paid any credits.
  const { journal } = effect.balance ?? effect;
  if (journal && (credits.length > 0 || !isAllowance(bucket))) journal.isCorrection = true;
  if (!isAllowance(bucket)) {
    grant(effect, now, lastOf(creditsOf(paid, credits), back));
    return;
  }
  const granted = Math.max(0, Math.min(paid, op.fromGrant) - cost);
  refund(effect, now, { ...op, amount: back, granted, credits: lastOf(credits, back), overrunId });
}

function spend(effect: Effect, now: number, op: Spend): void {
  const { bucket, entry } = effect;
  if (maxOf(bucket, entry.limits) === Infinity) return;
  const own = entry.overflow ? Math.min(op.amount, unusedAllowance(bucket, entry.limits)) : op.amount;
  take(effect, now, own, op);
  effect.unpaid += op.amount - own;
}

/** The charge's own credits go back first, then what it took from the allowance, and last what it took from a grant. */
function refund(effect: Effect, now: number, op: Omit<Refund, 'type'>): void {
  const [bucket, { limits }] = [effect.bucket as Allowance, effect.entry];
  const kind = kindOf(bucket.kind);
  const credits = effect.balance ? takeOffOverrun(bucket, op.overrunId, op.credits) : op.credits;
  if (effect.balance) grant(effect.balance, now, credits);
  const rest = op.amount - totalOf(credits);
  const granted = Math.min(rest, op.granted);
  const { spent, toppedOff } = bucket;
  // A top-off since the charge has given the spending back already.
  const isToppedOff = toppedOff && op.toppedOffAt < toppedOff.at && op.chargedAt <= toppedOff.at;
  if (!isToppedOff) kind.refund(bucket, limits, rest - granted, op);
  effect.amount -= rest - granted;
  grant(effect, now, creditsOf(granted));
  effect.isWritten ||= rest > 0 || op.overrunId > 0;
  const isSamePeriod = kind.periodOf(op.bucketTime, limits) === currentPeriod(bucket, limits);
  if (ownBalanceOf(effect) && isSamePeriod && !isToppedOff)
    reuseFreedAllowance(effect, now, spent - bucket.spent);
}
