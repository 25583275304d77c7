import { kindOf } from './kinds/kindOf.ts';
import type { Allowance, Overrun } from './kinds/states.ts';
import { amountAt, cut, type Lots, NO_LOTS, totalOf, withAmount, withLots } from './lots.ts';
import type { Limits, Refund } from './types.ts';

// As if: credits pay only for what the allowance could not cover in the end. So an allowance remembers what its balance
// has paid since it ran out, and a refund repays that first, whichever charge took it.

/** A shared overrun is kept when it is over, or the charges that were repaid for would be repaid again. */
export const OVERRUN_LIFE_MS: number = 400 * 86_400_000;
const MAX_CLOSED = 8;

/** The overrun that the allowance is in now. */
export function openOverrun(bucket: Allowance, limits: Limits): Overrun | undefined {
  const last = bucket.overruns?.at(-1);
  return last && last.period === presentPeriod(bucket, limits) ? last : undefined;
}

/** Notes credits that were spent in the allowance's place, under the maximum `max`. Gives the overrun's id. */
export function addToOverrun(
  bucket: Allowance,
  limits: Limits,
  now: number,
  max: number,
  credits: Lots,
): number {
  const open = openOverrun(bucket, limits);
  if (open) {
    replace(bucket, open, { max: Math.min(open.max, max), credits: withLots(open.credits, credits) });
    return open.id;
  }
  const earlier = bucket.overruns ?? [];
  const id = Math.max(now, (earlier.at(-1)?.id ?? 0) + 1);
  const overrun = { id, period: presentPeriod(bucket, limits), max, isShared: false, credits };
  bucket.overruns = [...earlier.filter(({ isShared }) => isShared).slice(-MAX_CLOSED), overrun];
  return id;
}

/** For when the allowance has room though its balance is not repaid: from a recharge, a grant or a higher maximum. */
export function closeOverrun(bucket: Allowance, limits: Limits): void {
  const open = openOverrun(bucket, limits);
  if (open && open.credits.length > 0) replace(bucket, open, { period: Infinity });
}

/** Forgets the overruns that no refund needs any more. */
export function pruneOverruns(bucket: Allowance, limits: Limits, now: number): void {
  const open = openOverrun(bucket, limits);
  const kept = bucket.overruns!.filter(
    (overrun) => overrun.id + (overrun.isShared ? OVERRUN_LIFE_MS : 0) >= now || overrun === open,
  );
  bucket.overruns = kept.length > 0 ? kept : undefined;
}

/** The credits that a refund returns: its charge's own, then others that the allowance now has room for. */
export function repay(bucket: Allowance, limits: Limits, op: Refund): Lots {
  const own = takeOwn(bucket, op);
  const open = openOverrun(bucket, limits);
  const kind = kindOf(limits);
  if (open?.period !== kind.periodOf(op.ticket, limits)) return own;
  const rest = op.amount - totalOf(own);
  const room = Math.min(rest, open.max - kind.used(bucket, limits) + rest);
  const [credits, others] = cut(open.credits, totalOf(open.credits) - room);
  if (others.length > 0) replace(bucket, open, { credits, isShared: true });
  return withLots(own, others);
}

/** Those of a charge's own credits that no other refund has returned. */
function takeOwn(bucket: Allowance, op: Refund): Lots {
  const overrun = bucket.overruns?.find(({ id }) => id === op.overrunId);
  if (overrun === undefined) return op.credits;
  let [own, credits] = [NO_LOTS, overrun.credits];
  for (const { amount, until } of op.credits) {
    own = withAmount(own, Math.min(amount, amountAt(credits, until)), until);
    credits = withAmount(credits, -amount, until);
  }
  replace(bucket, overrun, { credits });
  return own;
}

function presentPeriod(bucket: Allowance, limits: Limits): number {
  return kindOf(limits).periodOf(kindOf(limits).ticketOf(bucket), limits);
}

function replace(bucket: Allowance, overrun: Overrun, changes: Partial<Overrun>): void {
  bucket.overruns = bucket.overruns!.map((other) => (other === overrun ? { ...overrun, ...changes } : other));
}
