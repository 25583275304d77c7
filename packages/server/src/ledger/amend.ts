import { available, billedMaxOf, maxOf, usedOf } from './bucket.ts';
import { debtOf } from './debt.ts';
import { balanceIndex, draw, grant, liftDebt, take } from './effects.ts';
import { changeHolds, usedWithoutHolds } from './holds.ts';
import { kindOf } from './kinds/kindOf.ts';
import { release, renew } from './kinds/slots.ts';
import { type Allowance, type Balance, isAllowance, type Slots } from './kinds/states.ts';
import { creditsOf, type Lots, NO_LOTS, totalOf } from './lots.ts';
import { closeOverrun, repay } from './overruns.ts';
import type { Effect, Entry, Limits, Refund, Spend } from './types.ts';

/** What an operation leaves for its pool's balance: credits to take back, or an amount to pay. */
interface ForBalance {
  readonly returned: Lots;
  readonly uncovered: number;
}

const NOTHING: ForBalance = { returned: NO_LOTS, uncovered: 0 };

/** Runs the operations that cannot be refused. All refunds come before any balance is drawn on. */
export function amend(entries: readonly Entry[], effects: readonly Effect[], now: number): void {
  const left = effects.map((effect) => operate(effect, now));
  const balanceOf = ({ entry }: Effect) => entry.overflow && effects[balanceIndex(entries, entry)];
  effects.forEach((effect, i) => {
    const balance = balanceOf(effect);
    if (balance) grant(balance, now, left[i]!.returned);
  });
  effects.forEach((effect, i) => {
    if (effect.entry.overflow) collect(effect, balanceOf(effect), now, left[i]!);
  });
}

function operate(effect: Effect, now: number): ForBalance {
  const { bucket, entry } = effect;
  const { op, limits } = entry;
  if ('endsHold' in op && op.endsHold) {
    changeHolds(bucket, now, op.endsHold, -1);
    effect.isWritten = true;
  }
  switch (op.type) {
    case 'read':
    case 'charge':
    case 'collect':
      return NOTHING;
    case 'spend':
      return spend(effect, now, op);
    case 'refund':
      return refund(effect, now, op);
    case 'restore':
      grant(effect, now, op.credits);
      return NOTHING;
    case 'release':
      release(bucket as Slots, op.holder);
      break;
    case 'renew':
      renew(bucket as Slots, limits, now, op.holder);
      break;
    case 'grant': {
      const { amount, expiresAt = Infinity, alertBelow } = op;
      if (amount === 0 || expiresAt <= now) return NOTHING;
      grant(effect, now, [{ amount, until: expiresAt }]);
      if (alertBelow) arm(bucket as Balance, limits, now, alertBelow);
      break;
    }
    case 'revoke':
      kindOf(limits).revoke(bucket, limits, now, op.amount, op.expiresAt);
      effect.amount += op.amount;
      break;
    case 'topOff':
      if (isAllowance(bucket)) noteTopOff(bucket, limits, now, op.rememberFor);
      kindOf(limits).fill(bucket);
      break;
    case 'override':
      bucket.override = op.override;
      break;
    case 'block':
      bucket.blockedUntil = op.until;
      break;
  }
  effect.isWritten = true;
  return NOTHING;
}

function spend(effect: Effect, now: number, op: Spend): ForBalance {
  const { bucket, entry } = effect;
  const { limits } = entry;
  if (maxOf(bucket, limits) === Infinity) return NOTHING;
  let room = Infinity;
  if (op.stopsAtZero) room = available(bucket, limits);
  if (entry.overflow) room = billedMaxOf(bucket, limits) - usedOf(bucket, limits);
  const own = Math.max(0, Math.min(op.amount, room));
  take(effect, now, own, op);
  return { returned: NO_LOTS, uncovered: op.amount - own };
}

function refund(effect: Effect, now: number, op: Refund): ForBalance {
  const { bucket, entry } = effect;
  const returned = entry.overflow ? repay(bucket as Allowance, entry.limits, op) : NO_LOTS;
  const rest = op.amount - totalOf(returned);
  const granted = Math.min(rest, op.granted);
  kindOf(bucket).refund(bucket, entry.limits, rest - granted, op);
  effect.amount -= rest - granted;
  grant(effect, now, creditsOf(granted));
  effect.isWritten ||= rest > 0 || op.overrunId > 0 || totalOf(returned) > totalOf(op.credits);
  return { returned, uncovered: 0 };
}

/**
 * What is owed is collected: the balance pays the pool's debt, and what the pool could not cover, as far as it can.
 * The rest is the pool's debt. With no allowance it is the balance's, which no reset clears.
 */
function collect(
  pool: Effect,
  balance: Effect | undefined,
  now: number,
  { returned, uncovered }: ForBalance,
): void {
  const { bucket, entry } = pool;
  const debt = debtOf(bucket as Allowance, entry.limits);
  const owed = debt + uncovered;
  const isOwedByBalance = billedMaxOf(bucket, entry.limits) === 0;
  if (balance === undefined) {
    liftDebt(pool, debt);
    pool.remainder = { returned, owed, isOwedByBalance };
    return;
  }
  const spare = isOwedByBalance ? owed : Math.max(0, available(balance.bucket, balance.entry.limits));
  const paid = Math.min(owed, spare);
  if (paid > uncovered) liftDebt(pool, paid - uncovered);
  else take(pool, now, uncovered - paid);
  draw(pool, balance, now, paid);
}

function noteTopOff(bucket: Allowance, limits: Limits, now: number, rememberFor: number | undefined): void {
  if (bucket.overruns) closeOverrun(bucket, limits);
  if (rememberFor === undefined) return;
  bucket.toppedOff = { at: Math.max(now, (bucket.toppedOff?.at ?? 0) + 1), rememberUntil: now + rememberFor };
}

function arm(bucket: Balance, limits: Limits, now: number, thresholds: readonly number[]): void {
  const credits = -usedWithoutHolds(bucket, limits);
  const armed = thresholds.flatMap((threshold) => {
    const old = bucket.armed?.find((other) => other.threshold === threshold);
    return credits > threshold ? { threshold, at: Math.max(now, (old?.at ?? 0) + 1) } : (old ?? []);
  });
  bucket.armed = armed.length > 0 ? armed : undefined;
}
