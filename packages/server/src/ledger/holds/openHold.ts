import { billedMaxOf } from '../bucket.ts';
import { ownBalanceOf, reserve, take } from '../effects.ts';
import { type Allowance, isAllowance } from '../kinds/states.ts';
import { addLease, type Lease } from '../leases.ts';
import type { Charge, HoldTerms } from '../operations.ts';
import type { Effect } from '../types.ts';
import { addToHoldTotals } from './holdTotals.ts';

/** An open hold, as one bucket knows it. */
export interface Hold extends HoldTerms {
  readonly takenAt: number;
  /** The part that the bucket itself could pay when the hold was taken. Credits were reserved for the rest. */
  readonly covered: number;
  /** The allowance's `HoldTotals.refilledSoFar` when the hold was taken. */
  readonly refilledSoFar: number;
  /** For the journal's line, if the hold lapses. */
  readonly label: string;
}

/**
 * Adds a hold to a bucket. An allowance counts `covered` of it as spent, and has its balance reserve the rest. A balance
 * only reserves. `endHold` ends the hold, when it is settled or lapses.
 */
export function openHold(effect: Effect, now: number, terms: HoldTerms, covered: number): void {
  const { bucket, entry } = effect;
  const { id, amount, unsettled, until } = terms;
  if (amount === 0) return;
  if (isAllowance(bucket)) {
    addToHoldTotals(bucket, amount, covered);
    const { rechargeAmount, interval } = entry.limits;
    const intervalMicros = Math.min(Math.ceil(interval * 1000), Number.MAX_SAFE_INTEGER);
    if (ownBalanceOf(effect))
      bucket.holdLimits = { max: billedMaxOf(bucket, entry.limits), rechargeAmount, intervalMicros };
    take(effect, now, covered, entry.op as Charge);
    if (covered < amount) reserve(effect.balance!, 0, amount - covered, until);
  } else {
    reserve(effect, amount, 0);
  }
  // The last three numbers are mostly 0, and are then left out.
  const more = [
    until - now,
    (bucket as Allowance).holdTotals?.refilledSoFar ?? 0,
    amount - unsettled,
    amount - covered,
  ];
  while (more.at(-1) === 0) more.pop();
  const label = (ownBalanceOf(effect) ?? effect).entry.journal?.label ?? '';
  bucket.openHolds = addLease(bucket.openHolds, { id, amount, until, more, label });
  effect.isWritten = true;
}

/** Reads the lease that `openHold` has written. */
export function holdOf({ id, amount, until, more = [], label = '' }: Lease): Hold {
  const [length = 0, refilledSoFar = 0, waived = 0, reserved = 0] = more;
  const [unsettled, covered] = [amount - waived, amount - reserved];
  return { id, amount, until, unsettled, takenAt: until - length, covered, refilledSoFar, label };
}
