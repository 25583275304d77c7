import { advanceTo, ownBalanceOf } from '../effects.ts';
import { addJournalLine } from '../journal.ts';
import { kindOf } from '../kinds/kindOf.ts';
import type { Allowance } from '../kinds/states.ts';
import { isAllowance } from '../kinds/states.ts';
import { takeEndedLeases } from '../leases.ts';
import { skipsAdvance } from '../operations.ts';
import type { Effect } from '../types.ts';
import { endHold } from './endHold.ts';
import { rememberLapsedHold } from './lapsed.ts';
import type { Hold } from './openHold.ts';
import { holdOf } from './openHold.ts';

/**
 * Ends the holds whose time is up, each at its own time and at its `unsettled` amount. No job runs for that: the next
 * transaction on the bucket does it, before it moves the bucket forward to `now`.
 */
export function lapseHolds(effects: readonly Effect[], now: number): void {
  const due: { effect: Effect; hold: Hold }[] = [];
  for (const effect of effects) {
    if (!hasOverdueHolds(effect, now) || postponesLapses(effect)) continue;
    const [ended, rest] = takeEndedLeases(effect.bucket.openHolds, now);
    effect.bucket.openHolds = rest;
    for (const lease of ended) due.push({ effect, hold: holdOf(lease) });
  }
  if (due.length === 0) return;
  // Transactions list their buckets in different orders, and must still give a journal the same lines.
  due.sort(({ hold: a }, { hold: b }) => a.until - b.until || a.id - b.id || a.amount - b.amount);
  due.forEach(({ effect, hold }, i) => {
    lapse(effect, hold);
    // A job that holds in several buckets gets one line, after the last of them.
    const next = due[i + 1];
    if (next?.hold.id !== hold.id || payerOf(next.effect) !== payerOf(effect))
      addJournalLine(payerOf(effect), hold.until, 'charge', hold.label);
  });
  for (const effect of effects) {
    effect.lapsedAmount = effect.isWritten ? effect.amount : undefined;
    effect.isWritten = false;
    effect.amount = effect.granted = 0;
  }
}

function lapse(effect: Effect, hold: Hold): void {
  const { until } = hold;
  const { bucket, entry } = effect;
  const { refillsGradually } = kindOf(bucket.kind);
  const holdLimits = isAllowance(bucket) ? bucket.holdLimits : undefined;
  if (holdLimits) {
    const { max, rechargeAmount, intervalMicros } = holdLimits;
    const rate = refillsGradually && { rechargeAmount, interval: intervalMicros / 1000 };
    effect.entry = { ...entry, limits: { ...entry.limits, max, ...rate } };
  }
  // A calendar or a fixed window bills a hold in its own period, so it need not be moved to the hold's end first.
  if (refillsGradually || !isAllowance(bucket)) advanceTo(effect, until);
  const balance = ownBalanceOf(effect);
  if (balance) advanceTo(balance, until);
  const paid = endHold(effect, until, hold, hold.unsettled, refillsGradually);
  if (isAllowance(bucket)) {
    // What credits could not pay is booked on the allowance, even above its maximum.
    bucket.spent += effect.unpaid;
    effect.amount += effect.unpaid;
    effect.unpaid = 0;
  }
  rememberLapsedHold(bucket, hold, paid);
  effect.entry = entry;
}

function payerOf(effect: Effect): Effect {
  return ownBalanceOf(effect) ?? effect;
}

function hasOverdueHolds({ bucket }: Effect, now: number): boolean {
  return bucket.openHolds !== undefined && now >= bucket.openHolds.firstEnd;
}

/** Whether an allowance has an overdue hold that may cost credits, in a transaction that lacks its balance. */
export function needsBalance(effect: Effect, now: number): boolean {
  const { bucket, entry, balance } = effect;
  const isBacked = entry.overflow !== undefined && (bucket as Allowance).holdLimits !== undefined;
  return isBacked && !balance && hasOverdueHolds(effect, now);
}

/**
 * Whether overdue holds are left for a later transaction: they may cost credits and this one lacks the balance, or its
 * operation is an override, a block or a trim. A charge, a read or a hold's settlement never leaves them.
 */
function postponesLapses({ bucket, entry: { op }, balance }: Effect): boolean {
  if (balance || op.type === 'charge' || op.type === 'read' || op.type === 'endHold') return false;
  return (bucket as Allowance).holdLimits !== undefined || (skipsAdvance(op) && op.type !== 'lapse');
}
