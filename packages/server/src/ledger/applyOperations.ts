import { MAX_TIME } from './amount.ts';
import { available } from './bucket.ts';
import { grant } from './effects.ts';
import { usedWithoutHolds } from './holds/held.ts';
import { revokeKeptCredits } from './holds/reserves.ts';
import { kindOf } from './kinds/kindOf.ts';
import { renew } from './kinds/slots.ts';
import { type Allowance, type Balance, isAllowance, type Slots } from './kinds/states.ts';
import { takeLease } from './leases.ts';
import { unlessEmpty } from './lots.ts';
import { limitsSourceOf, type Settling, thresholdsToArm } from './operations.ts';
import { collect } from './overflow.ts';
import { closeOverrun } from './overruns.ts';
import type { Limits } from './Pool.ts';
import { settle } from './settle.ts';
import { receiveCredits, sendCredits } from './transfer.ts';
import type { Effect } from './types.ts';

/** Runs a transaction that is no charge. All of its refunds come before any balance is asked to pay. */
export function applyOperations(effects: readonly Effect[], now: number): void {
  for (const effect of effects) {
    if (limitsSourceOf(effect.entry.op) === 'charge') settle(effect, now, effect.entry.op as Settling);
    else operate(effect, now, effects[0]!);
    const thresholds = thresholdsToArm(effect.entry);
    if (thresholds && effect.isWritten) armAlerts(effect, now, thresholds);
  }
  for (const effect of effects)
    if (effect.entry.op.type === 'collect' || limitsSourceOf(effect.entry.op) === 'charge')
      collect(effect, now);
}

function operate(effect: Effect, now: number, first: Effect): void {
  const { bucket, entry } = effect;
  const { op, limits } = entry;
  switch (op.type) {
    case 'send':
      sendCredits(effect, op.amount, op.isAll);
      return;
    case 'receive':
      receiveCredits(effect, now, op.sent ?? first.sent!);
      return;
    case 'release':
      (bucket as Slots).leases = takeLease((bucket as Slots).leases, op.holder)[1];
      break;
    case 'renew':
      renew(bucket as Slots, limits, now, op.holder);
      break;
    case 'grant': {
      const { amount, expiresAt = Infinity } = op;
      if (amount === 0 || expiresAt <= now) return;
      grant(effect, now, [{ amount, until: expiresAt }]);
      break;
    }
    case 'revoke': {
      const { amount, expiresAt = Infinity } = op;
      // Credits that have expired are gone already, except those that are kept for open holds.
      const taken = expiresAt > now ? amount : revokeKeptCredits(bucket as Balance, amount, expiresAt);
      if (expiresAt > now) kindOf(limits.kind).revoke(bucket, limits, now, amount, expiresAt);
      else if (taken === 0) return;
      effect.amount += taken;
      break;
    }
    case 'topOff':
      if (isAllowance(bucket)) rememberTopOff(bucket, limits, now, op.rememberFor);
      kindOf(limits.kind).fill(bucket);
      bucket.lockedUntil = undefined;
      break;
    case 'override':
      bucket.override = op.override;
      break;
    case 'lock':
      if (bucket.lockedUntil || available(bucket, limits) >= op.need) return;
      bucket.lockedUntil = op.until;
      break;
    case 'block':
      bucket.blockedUntil = op.until;
      break;
    default:
      return;
  }
  effect.isWritten = true;
}

/** The bucket remembers a top-off while the spending that it clears would have counted, so that no refund returns that again. */
function rememberTopOff(
  bucket: Allowance,
  limits: Limits,
  now: number,
  rememberFor: number | undefined,
): void {
  const kind = kindOf(limits.kind);
  closeOverrun(bucket, limits);
  if (rememberFor === undefined) return;
  // The top-off must come after the last charge, even if a clock that is ahead made that charge.
  const lastChargeAt = bucket.spent > 0 ? kind.carryOver(bucket).spentAt : 0;
  const at = Math.max(now, lastChargeAt, (bucket.toppedOff?.at ?? 0) + 1);
  const until = Math.max(now + rememberFor, kind.keptUntil(bucket, { ...limits, ...limits.slowest }));
  const rememberUntil = Math.min(Math.max(until, bucket.toppedOff?.rememberUntil ?? 0), MAX_TIME);
  if (rememberUntil > now) bucket.toppedOff = { at, rememberUntil };
}

/** After an owner's change to a balance. A grant that ends above an alert's threshold lets that alert fire again. */
function armAlerts(effect: Effect, now: number, thresholds: readonly number[]): void {
  const bucket = effect.bucket as Balance;
  const credits = -usedWithoutHolds(bucket, effect.entry.limits);
  bucket.balanceAfterOwnerChange = credits <= Math.max(...thresholds) ? Math.max(0, credits) : undefined;
  if (effect.granted === 0) return;
  const armed = thresholds.flatMap((threshold) => {
    const old = bucket.armed?.find((other) => other.threshold === threshold);
    return credits > threshold ? { threshold, at: Math.max(now, (old?.at ?? 0) + 1) } : (old ?? []);
  });
  bucket.armed = unlessEmpty(armed);
}
