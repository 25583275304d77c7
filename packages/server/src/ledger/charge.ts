import { available, billedMaxOf, grantIn, maxOf, refusesNewWork } from './bucket.ts';
import { expiringIn, NO_SHORTFALLS, ownBalanceOf, take } from './effects.ts';
import { openHold } from './holds/openHold.ts';
import { addJournalLine } from './journal.ts';
import { debtOf } from './kinds/allowance.ts';
import { kindOf } from './kinds/kindOf.ts';
import { type Allowance, isAllowance } from './kinds/states.ts';
import { takeLease } from './leases.ts';
import { NO_LOTS } from './lots.ts';
import { type Charge, costOf } from './operations.ts';
import { moveDebtOut, overflow } from './overflow.ts';
import { closeOverrun } from './overruns.ts';
import type { Effect, Shortfall } from './types.ts';

/** One bucket's part in a charge. */
export interface Share {
  readonly effect: Effect;
  /** Of an allowance: the share of the balance that it overflows into. */
  balance: Share | undefined;
  /** What the bucket must have: its cost, less what overflows from it, plus what overflows into it. */
  due: number;
  overflows: number;
  /** If the charge is a hold: what this bucket holds, and what it pays of that if the time runs out. */
  held: number;
  unsettled: number;
  /** Of an allowance: the debt that its balance pays first. */
  debtPaid: number;
  /** Of a balance: the debts that it pays first. */
  debtsDue: number;
}

/** Works out who would pay what, and changes nothing. What is owed is collected before any new work is paid. */
export function sharesOf(effects: readonly Effect[]): Share[] {
  const shares = effects.map(ownShare);
  for (const share of shares) {
    const { bucket, entry, balance } = share.effect;
    if (balance) share.balance = shares[effects.indexOf(balance)];
    if (!ownBalanceOf(share.effect)) continue;
    share.debtPaid = Math.max(
      0,
      Math.min(debtOf(bucket as Allowance, entry.limits), creditsLeft(share.balance!)),
    );
    share.balance!.debtsDue += share.debtPaid;
  }
  for (const share of shares) if (share.balance) shareOverflow(share, share.balance);
  return shares;
}

function ownShare(effect: Effect): Share {
  const { hold } = effect.entry.op as Charge;
  const isHeldAlready = hold?.isRepeat && takeLease(effect.bucket.openHolds, hold.id)[0];
  const due = isHeldAlready ? 0 : costOf(effect.entry);
  const unsettled = hold?.unsettled ?? 0;
  return { effect, balance: undefined, due, overflows: 0, held: due, unsettled, debtPaid: 0, debtsDue: 0 };
}

function shareOverflow(pool: Share, balance: Share): void {
  const { bucket, entry } = pool.effect;
  const gap = pool.due - Math.max(0, available(bucket, entry.limits));
  if (gap <= 0 || gap > spareFor(pool) || refusesNewWork(bucket)) return;
  // A hold of 100 finds 60 in the allowance. If the balance has the same payer, the allowance holds all 100, and who pays
  // is decided when the hold ends. With two payers, or a maximum of 0, it is split now: 60 here, 40 in the balance.
  const isSplit = !ownBalanceOf(pool.effect) || billedMaxOf(bucket, entry.limits) === 0;
  if (isSplit && (entry.op as Charge).hold?.isRepeat) return;
  pool.overflows = gap;
  pool.due -= gap;
  balance.due += gap;
  if (!isSplit) return;
  pool.held -= gap;
  balance.held += gap;
  balance.unsettled += Math.max(0, pool.unsettled - pool.held);
  pool.unsettled = Math.min(pool.unsettled, pool.held);
}

/** The buckets that cannot pay their shares. */
export function shortfallsOf(shares: readonly Share[]): readonly Shortfall[] {
  if (shares.every((share) => needOf(share) === undefined)) return NO_SHORTFALLS;
  return shares.flatMap((share, index) =>
    needOf(share) === undefined ? [] : { index, need: needOf(share)! },
  );
}

/** Collects debts, then takes or holds each share. The buckets that are short are dry runs, and pay nothing. */
export function pay(shares: readonly Share[], now: number, shortfalls: readonly Shortfall[]): void {
  const isFree = shares.every(({ due }) => due === 0);
  for (const { effect, debtPaid } of shares) {
    if (debtPaid === 0 || isFree) continue;
    moveDebtOut(effect, debtPaid);
    overflow(effect, now, debtPaid);
    addJournalLine(effect.balance!, now, 'settlement');
  }
  for (let index = 0; index < shares.length; index++)
    if (!shortfalls.some((shortfall) => shortfall.index === index)) payOwn(shares[index]!, now);
  for (const { effect, overflows } of shares)
    if (overflows > 0 && !effect.payment!.hold) effect.payment!.overrunId = overflow(effect, now, overflows);
}

function payOwn({ effect, due, overflows, held, unsettled }: Share, now: number): void {
  const { bucket, entry } = effect;
  const { op, limits } = entry;
  if (op.type !== 'charge' || maxOf(bucket, limits) === Infinity) return;
  const fromGrant = bucket.kind === 'balance' ? due : Math.min(due, grantIn(bucket));
  const expiring = op.hold ? NO_LOTS : expiringIn(bucket, due);
  const hold = op.hold && { id: op.hold.id, until: op.hold.until, amount: held, unsettled };
  if (due > 0 && isAllowance(bucket) && bucket.overruns) closeOverrun(bucket, limits);
  if (hold) openHold(effect, now, hold, Math.min(held, due));
  else take(effect, now, op.amount - overflows, op);
  effect.payment = {
    taken: due,
    fromGrant,
    expiring,
    overrunId: 0,
    bucketTime: kindOf(limits.kind).timeOf(bucket),
    toppedOffAt: (bucket as Allowance).toppedOff?.at ?? 0,
    holder: op.holder,
    hold,
  };
}

/** What a balance has, once the debts are paid. */
function creditsLeft({ effect, debtsDue }: Share): number {
  return available(effect.bucket, effect.entry.limits) - debtsDue;
}

/** What an allowance's balance has left for it, after the shares so far. */
function spareFor({ balance }: Share): number {
  return balance ? Math.max(0, creditsLeft(balance) - balance.due) : 0;
}

/** What a bucket would need to have, if it is short. */
function needOf(share: Share): number | undefined {
  const { bucket, entry } = share.effect;
  const { op, limits } = entry;
  if (share.due > 0) {
    const isShort = share.due + share.debtsDue > available(bucket, limits);
    return isShort ? share.due + share.debtsDue - share.debtPaid - spareFor(share) : undefined;
  }
  if (op.type !== 'charge' || op.zeroFailsOn === undefined) return undefined;
  // A cost of 0 is refused by a block. Under 'debt' it is also refused by debt, and by a balance that is merely empty.
  const need = op.zeroFailsOn === 'block' ? -Infinity : Number(maxOf(bucket, limits) === 0) - share.debtPaid;
  const isShort = refusesNewWork(bucket) || (need > available(bucket, limits) && spareFor(share) === 0);
  return isShort ? need - spareFor(share) : undefined;
}
