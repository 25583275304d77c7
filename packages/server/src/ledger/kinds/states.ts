import type { HoldTotals, PastHoldTotals } from '../holds/holdTotals.ts';
import type { LapsedHold } from '../holds/lapsed.ts';
import type { Reserves } from '../holds/reserves.ts';
import type { Leases } from '../leases.ts';
import type { Lots } from '../lots.ts';
import type { Overrun } from '../overruns.ts';

// One subject's state in a pool, by kind. Amounts are whole thousandths, and times are epoch milliseconds.
// These are classes so that a bucket has all the fields of its kind from the start, which makes a held job a sixth faster.

/** A maximum that is stored with one bucket, and replaces that of its limits. */
export interface Override {
  readonly max: number;
  /** Infinity if the override has no end. */
  readonly until: number;
}

class AnyBucket {
  override?: Override | undefined;
  /** Infinity if the block has no end. */
  blockedUntil?: number | undefined;
  /** The end of a lockout. */
  lockedUntil?: number | undefined;
  openHolds?: Leases | undefined;
  /** Holds whose time ran out before they were settled, and the credits that they paid. */
  lapsed?: readonly LapsedHold[] | undefined;
  /** Only in old values: see `legacy/paidHolds.ts`. */
  paidHolds?: Lots | undefined;
}

/** An allowance stores what is spent, and not what is left, so that its limits can change. */
class AnyAllowance extends AnyBucket {
  /** Includes what the allowance covers of open holds. Negative while the bucket has a grant. */
  spent = 0;
  /** Spending above this amount is debt. 0 if there is no debt, however far the maximum has been lowered since. */
  debtAbove = 0;
  /** Oldest first. */
  overruns?: readonly Overrun[] | undefined;
  /** The totals of the open holds that were taken in the current period, and in earlier ones. */
  holdTotals?: HoldTotals | undefined;
  pastHoldTotals?: readonly PastHoldTotals[] | undefined;
  /**
   * The limits under which the last hold was taken. Set only if the payer's own balance backs the holds. They lapse under
   * these limits, because the call that notices the lapse may not know the payer's tier.
   */
  holdLimits?: { max: number; rechargeAmount: number; intervalMicros: number } | undefined;
  /** The last top-off. It has given back all that was charged before it, and lets alerts fire again. */
  toppedOff?: { readonly at: number; readonly rememberUntil: number } | undefined;
}

export class TokenBucket extends AnyAllowance {
  readonly kind = 'token-bucket';
  /** When the current recharge interval began, in whole milliseconds and a fraction of one. */
  tickAt = 0;
  tickFraction = 0;
}

export class WindowBucket extends AnyAllowance {
  kind: 'fixed-window' | 'sliding-window' = 'fixed-window';
  /** The latest time that the bucket has seen. `spent` belongs to the window that contains it. */
  seenAt = 0;
  /** What was spent in the window before. Always 0 in a fixed window. */
  previous = 0;
}

export class LogBucket extends AnyAllowance {
  readonly kind = 'sliding-log';
  seenAt = 0;
  /** The window's length under the last caller's limits, since an owner's change may not know those. */
  window = 0;
  /** Until when each part of `spent` counts: what was really spent, and what is held. */
  log?: Lots | undefined;
  heldLog?: Lots | undefined;
}

export class CalendarBucket extends AnyAllowance {
  readonly kind = 'calendar';
  periodStart = 0;
  /** 0 until a charge has chosen the period. */
  periodEnd = 0;
  /** The local date that follows the period, in days since 1970. 0 if the period has an anchor. */
  endDate = 0;
  /** Roughly how long such a period is. */
  periodDays = 0;
  /** Whether the period has an `every` above 1. */
  isMultiple = false;
  lastChargedAt = 0;
}

export class Balance extends AnyBucket {
  readonly kind = 'balance';
  /** Negative in debt. Open holds do not change it. */
  credits = 0;
  /** The part of `credits` that expires. */
  expiring?: Lots | undefined;
  reserves?: Reserves | undefined;
  openedAt = 0;
  /** For each alert's threshold, when a grant last left the balance above it. */
  armed?: readonly { readonly threshold: number; readonly at: number }[] | undefined;
  /** Set if the owner's last change left the balance at or below an alert's threshold. It gives that alert its `cause`. */
  balanceAfterOwnerChange?: number | undefined;
}

export class Slots extends AnyBucket {
  readonly kind = 'concurrency';
  leases: Leases | undefined;
  /** A grant from when the pool was of another kind. It is kept in case the pool changes back. */
  parkedGrant = 0;
}

export type Allowance = TokenBucket | WindowBucket | LogBucket | CalendarBucket;
export type Bucket = Allowance | Balance | Slots;
export type KindName = Bucket['kind'];

/** A bucket, or the limits of one. */
export type OfKind = { readonly kind: KindName };

export function isAllowance(bucket: Bucket): bucket is Allowance {
  return bucket.kind !== 'balance' && bucket.kind !== 'concurrency';
}

export function isBalance(value: OfKind): value is Balance {
  return value.kind === 'balance';
}

export function isSlots(value: OfKind): value is Slots {
  return value.kind === 'concurrency';
}

/** Whether the kind cannot be kept in copies that are merged later, as Workers KV and regions keep the others. */
export function needsSingleCopy({ kind }: OfKind): boolean {
  return kind === 'balance' || kind === 'concurrency' || kind === 'sliding-log';
}
