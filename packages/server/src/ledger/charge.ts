import { available, grantIn, isBlocked, maxOf } from './bucket.ts';
import { debtOf } from './debt.ts';
import { balanceIndex, costOf, draw, expiringIn, liftDebt, take } from './effects.ts';
import { changeHolds, holdEnd } from './holds.ts';
import { kindOf } from './kinds/kindOf.ts';
import { type Allowance, isAllowance } from './kinds/states.ts';
import { closeOverrun } from './overruns.ts';
import type { Effect, Entry, Shortfall } from './types.ts';

/** One bucket's part in a charge. */
export interface Share {
  readonly effect: Effect;
  /** The balance that it overflows into. */
  balance: Share | undefined;
  /** What it pays for the work: its cost, less what overflows from it, plus what overflows into it. */
  due: number;
  overflows: number;
  /** Of a pool: the debt that its balance pays first. */
  debtPaid: number;
  /** Of a balance: the debts that it pays first. */
  debtsDue: number;
}

/** Works out who would pay what, and changes nothing. What is owed is collected before any new work is paid. */
export function sharesOf(entries: readonly Entry[], effects: readonly Effect[]): Share[] {
  const shares = effects.map(
    (effect): Share => ({
      effect,
      balance: undefined,
      due: costOf(effect.entry),
      overflows: 0,
      debtPaid: 0,
      debtsDue: 0,
    }),
  );
  for (const share of shares) {
    const { bucket, entry } = share.effect;
    if (entry.overflow) share.balance = shares[balanceIndex(entries, entry)];
    if (share.balance === undefined) continue;
    share.debtPaid = Math.max(0, Math.min(debtOf(bucket as Allowance, entry.limits), freeIn(share.balance)));
    share.balance.debtsDue += share.debtPaid;
  }
  for (const share of shares) {
    if (share.balance === undefined) continue;
    const { bucket, entry } = share.effect;
    const gap = share.due - Math.max(0, available(bucket, entry.limits));
    if (gap <= 0 || gap > spareFor(share) || isBlocked(bucket)) continue;
    share.overflows = gap;
    share.due -= gap;
    share.balance.due += gap;
  }
  return shares;
}

/** The buckets that cannot pay their shares. */
export function shortfallsOf(shares: readonly Share[]): Shortfall[] | undefined {
  let short: Shortfall[] | undefined;
  for (let index = 0; index < shares.length; index++) {
    const need = needOf(shares[index]!);
    if (need === undefined) continue;
    short ??= [];
    short.push({ index, need });
  }
  return short;
}

/** Takes the shares. `short` are dry runs, which pay nothing. */
export function pay(shares: readonly Share[], now: number, short: readonly Shortfall[] | undefined): void {
  const isFree = shares.every(({ due }) => due === 0);
  for (const { effect, balance, debtPaid } of shares) {
    if (debtPaid === 0 || isFree) continue;
    liftDebt(effect, debtPaid);
    draw(effect, balance!.effect, now, debtPaid);
  }
  for (let index = 0; index < shares.length; index++)
    if (!short?.some((shortfall) => shortfall.index === index)) payOwn(shares[index]!, now);
  for (const { effect, balance, overflows } of shares)
    if (overflows > 0) effect.payment!.overrunId = draw(effect, balance!.effect, now, overflows);
  for (const share of shares) hold(share, now);
}

/** What a balance has, once the debts are paid. */
function freeIn({ effect, debtsDue }: Share): number {
  return available(effect.bucket, effect.entry.limits) - debtsDue;
}

/** What a pool's balance has left for it. */
function spareFor({ balance }: Share): number {
  return balance ? Math.max(0, freeIn(balance) - balance.due) : 0;
}

/** What a bucket would have to hold, if it is short. */
function needOf(share: Share): number | undefined {
  const { bucket, entry } = share.effect;
  const { op, limits } = entry;
  if (share.due > 0) {
    const isShort = share.due + share.debtsDue > available(bucket, limits);
    return isShort ? share.due + share.debtsDue - share.debtPaid - spareFor(share) : undefined;
  }
  if (op.type !== 'charge' || op.zeroFailsOn === undefined) return undefined;
  // A pool that never recharges must have something.
  const need = op.zeroFailsOn === 'block' ? -Infinity : Number(maxOf(bucket, limits) === 0) - share.debtPaid;
  const isShort = isBlocked(bucket) || (need > available(bucket, limits) && spareFor(share) === 0);
  return isShort ? need - spareFor(share) : undefined;
}

function payOwn({ effect, due, overflows }: Share, now: number): void {
  const { bucket, entry } = effect;
  const { op, limits } = entry;
  if (op.type !== 'charge' || maxOf(bucket, limits) === Infinity) return;
  const fromGrant = Math.min(due, grantIn(bucket));
  const expiring = expiringIn(bucket, due);
  if (due > 0 && isAllowance(bucket) && bucket.overruns) closeOverrun(bucket, limits);
  take(effect, now, op.amount - overflows, op);
  const ticket = kindOf(limits).ticketOf(bucket, op);
  effect.payment = { taken: due, fromGrant, ticket, overrunId: 0, heldUntil: 0, expiring };
}

function hold({ effect, due, overflows }: Share, now: number): void {
  const { bucket, entry, payment } = effect;
  if (entry.op.type !== 'charge' || !entry.op.heldUntil || !payment) return;
  const credits = payment.overrunId > 0 ? overflows : 0;
  if (due + credits === 0) return;
  payment.heldUntil = holdEnd(bucket, now, entry.op.heldUntil);
  changeHolds(bucket, now, { amount: due, credits, until: payment.heldUntil }, 1);
  effect.isWritten = true;
}
