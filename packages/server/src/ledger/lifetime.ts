import { grantIn } from './bucket.ts';
import { type HoldTotals, reservedFor } from './holds/holdTotals.ts';
import { kindOf } from './kinds/kindOf.ts';
import { type Allowance, isAllowance } from './kinds/states.ts';
import { limitsSourceOf, type Operation } from './operations.ts';
import { hasRepaid } from './overruns.ts';
import type { Limits } from './Pool.ts';
import type { Entry, StoredValue } from './types.ts';

/** How long a value outlives its bucket's filling, to cover clocks that disagree. */
export const EXPIRY_MARGIN_MS = 30_000;

/** A century. A value that is needed for longer gets no expiry, which not every engine could represent. */
const MAX_TTL_MS = 36_525 * 86_400_000;

/** After an owner's change, which cannot know the payer's limits, spending is kept this long or until the next charge. */
const UNKNOWN_LIFE_MS = 400 * 86_400_000;

/** Until when a value that was just written differs from a missing one. Infinity while credits or grants depend on it. */
export function neededUntil(bucket: StoredValue, entry: Entry | undefined, now: number): number {
  if (bucket.kind === 'record') return bucket.expiresAt;
  const { limits, op } = entry!;
  if (grantIn(bucket) > 0 || bucket.lapsed || (isAllowance(bucket) && mayMoveCredits(bucket)))
    return Infinity;
  const kind = kindOf(limits.kind);
  const { override, blockedUntil = 0, lockedUntil = 0, openHolds, paidHolds } = bucket;
  const holdsEnd = Math.max(openHolds?.lastEnd ?? 0, paidHolds?.at(-1)?.until ?? 0);
  let time = Math.max(
    kind.keptUntil(bucket, limits),
    override?.until ?? 0,
    blockedUntil,
    lockedUntil,
    holdsEnd,
  );
  if (!isAllowance(bucket)) return time;
  if (needsSlowest(limits, op))
    time = Math.max(time, kind.keptUntil(bucket, { ...limits, ...limits.slowest }));
  if (limitsSourceOf(op) === 'defaults' && kind.booked(bucket) > 0)
    time = Math.max(time, now + UNKNOWN_LIFE_MS);
  return Math.max(time, bucket.toppedOff?.rememberUntil ?? 0);
}

/** Whether a lapse or a refund could still move credits or grants. Either may come at any time. */
function mayMoveCredits({ overruns, holdTotals, pastHoldTotals }: Allowance): boolean {
  if (overruns && (holdTotals || overruns.some(hasRepaid))) return true;
  return (
    holdTotals !== undefined && (needsCredits(holdTotals) || pastHoldTotals?.some(needsCredits) === true)
  );
}

function needsCredits(totals: HoldTotals): boolean {
  return reservedFor(totals) + totals.coveredByGrant > 0;
}

/** Whether a value must last as long as the pool's slowest tier needs. A token bucket under its caller's limits need not. */
export function needsSlowest({ kind, slowest }: Limits, op: Operation): boolean {
  return slowest !== undefined && (kind !== 'token-bucket' || limitsSourceOf(op) !== 'caller');
}

/** When a store may delete a value that is needed until `time`; null for never. */
export function expiryAfter(time: number, now: number): number | null {
  const expiry = Math.max(now, time) + EXPIRY_MARGIN_MS;
  return expiry - now > MAX_TTL_MS ? null : expiry;
}
