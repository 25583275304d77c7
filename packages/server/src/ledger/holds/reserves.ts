import type { Balance } from '../kinds/states.ts';
import type { Lot, Lots } from '../lots.ts';
import { addToLot, NO_LOTS, totalOf } from '../lots.ts';
import type { Hold } from './openHold.ts';

/** What open holds need of a balance. This lowers what is available, and moves no credits. Never changed in place. */
export interface Reserves {
  /** For the balance's own holds. */
  readonly own: number;
  /** For the holds of its payer's allowances, the last of which ends by `forAllowancesUntil`. */
  readonly forAllowances: number;
  readonly forAllowancesUntil: number;
  /** Credits that expired at `until`, while holds were open. Only those holds, which still reserve `claim`, may spend them. */
  readonly keptForHolds: readonly (Lot & { readonly claim: number })[];
}

/** How a hold ends, as its balance sees it. */
export interface HoldEnd {
  /** What the hold pays in credits. */
  readonly cost: number;
  /** By how much the reserve falls. */
  readonly released: number;
  /** The part of the reserve that the work turned out not to need. */
  readonly unneeded: number;
}

const NO_RESERVES: Reserves = { own: 0, forAllowances: 0, forAllowancesUntil: 0, keptForHolds: [] };

export function reservedIn({ reserves }: Balance): number {
  return reserves ? reserves.own + reserves.forAllowances : 0;
}

/** What a balance has, whatever is reserved of it. */
export function postedBalance({ credits, reserves }: Balance): number {
  return credits + totalOf(reserves?.keptForHolds);
}

/** Reserves more or less. Kept credits that no hold can claim any more expire. */
export function changeReserves(bucket: Balance, ownChange: number, allowanceChange: number, until = 0): void {
  const old = bucket.reserves ?? NO_RESERVES;
  const own = old.own + ownChange;
  // `releaseOverdueReserves` may have released these credits already.
  const forAllowances = Math.max(0, old.forAllowances + allowanceChange);
  const keptForHolds = [];
  for (const lot of old.keptForHolds) {
    const claim = Math.min(lot.claim, own + forAllowances);
    const amount: number = Math.min(lot.amount, claim - totalOf(keptForHolds));
    if (amount > 0) keptForHolds.push({ amount, until: lot.until, claim });
  }
  const forAllowancesUntil = Math.max(old.forAllowancesUntil, until);
  bucket.reserves =
    own + forAllowances > 0 ? { own, forAllowances, forAllowancesUntil, keptForHolds } : undefined;
}

/**
 * Releases what is still reserved for allowances after their last hold's time, and returns whether there was any. Normally
 * each allowance releases its own, but not one that has been removed from the configuration.
 */
export function releaseOverdueReserves(bucket: Balance, now: number): boolean {
  const { forAllowances, forAllowancesUntil } = bucket.reserves ?? NO_RESERVES;
  const isOverdue = forAllowances > 0 && forAllowancesUntil < now;
  if (isOverdue) changeReserves(bucket, 0, -forAllowances);
  return isOverdue;
}

/** Keeps as much of the credits that have just expired as the open holds may need. */
export function keepForHolds(bucket: Balance, expired: Lots): void {
  if (bucket.reserves === undefined) return;
  const added = expired.map((lot) => ({ ...lot, claim: reservedIn(bucket) }));
  bucket.reserves = { ...bucket.reserves, keptForHolds: [...bucket.reserves.keptForHolds, ...added] };
  changeReserves(bucket, 0, 0);
}

/**
 * Pays a hold from the credits that were kept for it, and returns those. Say 100 were kept for a reserve of 100. If the
 * hold turns out not to need 30 of that, it may spend 70, and the 30 expire.
 */
export function spendKeptCredits(bucket: Balance, hold: Hold, { cost, released, unneeded }: HoldEnd): Lots {
  let spent = NO_LOTS;
  if (!bucket.reserves?.keptForHolds.length) return spent;
  const keptForHolds = bucket.reserves.keptForHolds.map((lot) => {
    if (lot.until <= hold.takenAt) return lot;
    const due = Math.min(cost, hold.amount) - totalOf(spent);
    const part = Math.min(lot.amount, due, Math.max(0, lot.claim - unneeded));
    spent = addToLot(spent, part, lot.until);
    const claim = lot.claim - Math.max(released, unneeded + totalOf(spent));
    return { amount: lot.amount - part, until: lot.until, claim };
  });
  bucket.reserves = { ...bucket.reserves, keptForHolds };
  return spent;
}

/** Takes up to `amount` of the kept credits that expired at `until`, and returns how many it took. */
export function revokeKeptCredits(bucket: Balance, amount: number, until: number): number {
  const { reserves } = bucket;
  const named = reserves?.keptForHolds.find((lot) => lot.until === until);
  if (!reserves || !named) return 0;
  const taken = Math.min(amount, named.amount);
  const keptForHolds = reserves.keptForHolds.map((lot) =>
    lot === named ? { ...lot, amount: lot.amount - taken } : lot,
  );
  bucket.reserves = { ...reserves, keptForHolds };
  changeReserves(bucket, 0, 0);
  return taken;
}
