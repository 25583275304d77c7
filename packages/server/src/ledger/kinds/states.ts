import type { Cover, PastCover } from '../holds/cover.ts';
import type { Lapsed } from '../holds/lapsed.ts';
import type { Reserves } from '../holds/reserves.ts';
import type { Lots } from '../lots.ts';
import type { Overrun } from '../overruns.ts';
import type { Roster } from '../roster.ts';

// One subject's state in a pool, by kind. Amounts are whole thousandths, and times are epoch milliseconds.

/** A maximum that is stored with one bucket, and beats its limits. */
export interface Override {
  readonly max: number;
  /** Infinity if it has no end. */
  readonly until: number;
}

interface AnyBucket {
  override?: Override | undefined;
  /** Infinity if the block has no end. */
  blockedUntil?: number | undefined;
  /** The end of a lockout. */
  lockedUntil?: number | undefined;
  /** The open holds. */
  holds?: Roster | undefined;
  lapsed?: readonly Lapsed[] | undefined;
  /** Holds that 0.3.0 opened. Those paid at once, like any charge, and only show as held. */
  paidHolds?: Lots | undefined;
  /** What a later release has written, and this one must write back. */
  unknownNotes?: string | undefined;
}

/** It records what is spent, not what is left, so that limits can change. */
interface AnyAllowance extends AnyBucket {
  /** Negative while it has a grant. */
  spent: number;
  /** What is spent above this is debt. 0 if there is none, however far the maximum has been lowered since. */
  debtAbove: number;
  /** Oldest first. */
  overruns?: readonly Overrun[] | undefined;
  /**
   * What it covers of the running period's holds, which `spent` includes. `pastCovers` has those of earlier periods.
   */
  cover?: Cover | undefined;
  pastCovers?: readonly PastCover[] | undefined;
  /**
   * The limits of its last hold, if its own payer's balance backs it. Holds lapse under these, since the step that
   * notices may not know the payer's tier.
   */
  heldUnder?:
    | { readonly max: number; readonly rechargeAmount: number; readonly intervalMicros: number }
    | undefined;
  /** The last top-off. It arms the alerts again, and has given back all that was charged before. */
  toppedOff?: { readonly at: number; readonly rememberUntil: number } | undefined;
}

export interface TokenBucket extends AnyAllowance {
  readonly kind: 'token-bucket';
  /** When the running interval began, in whole milliseconds and a fraction of one. */
  tickAt: number;
  tickFraction: number;
}

export interface WindowBucket extends AnyAllowance {
  readonly kind: 'fixed-window' | 'sliding-window';
  /** `spent` belongs to the window that has this time. */
  seenAt: number;
  /** The total of the window before. A fixed window keeps none. */
  previous: number;
}

export interface LogBucket extends AnyAllowance {
  readonly kind: 'sliding-log';
  seenAt: number;
  /** The window's length under the last caller's limits, since an owner's change may not know those. */
  window: number;
  /** Until when each part of `spent` counts: what was really spent, and what is held. */
  log?: Lots | undefined;
  heldLog?: Lots | undefined;
}

export interface CalendarBucket extends AnyAllowance {
  readonly kind: 'calendar';
  periodStart: number;
  /** 0 until a charge has chosen the period. */
  periodEnd: number;
  /** The local date that follows the period, in days since 1970. 0 if the period has an anchor. */
  endDate: number;
  /** Roughly how long such a period is. */
  periodDays: number;
  /** The period has an `every` above 1. */
  isMultiple?: boolean;
  lastChargedAt: number;
}

export interface Balance extends AnyBucket {
  readonly kind: 'balance';
  /** Negative in debt. Holds leave it as it is. */
  credits: number;
  /** Those of the credits that expire. */
  expiring?: Lots | undefined;
  reserves?: Reserves | undefined;
  openedAt: number;
  /** For each alert, when a grant last left the balance above it. */
  armed?: readonly { readonly threshold: number; readonly at: number }[] | undefined;
  /** What the owner's last change left, if that reached an alert. It tells the cause to whoever raises that alert later. */
  leftByOwner?: number | undefined;
}

export interface Slots extends AnyBucket {
  readonly kind: 'concurrency';
  leases: Roster | undefined;
  /** What the pool had been granted as another kind. It is kept in case it becomes one again. */
  parkedGrant: number;
}

export type Allowance = TokenBucket | WindowBucket | LogBucket | CalendarBucket;
export type Bucket = Allowance | Balance | Slots;
export type KindName = Bucket['kind'];

export function isAllowance(bucket: Bucket): bucket is Allowance {
  return (bucket as Allowance).spent !== undefined;
}
