import type { Lots } from '../lots.ts';

// One subject's state in a pool, by kind. Amounts are whole thousandths, and times are epoch milliseconds.

/** A maximum that is stored with one bucket, and beats its limits. */
export interface Override {
  readonly max: number;
  /** Infinity if it has no end. */
  readonly until: number;
}

/** A stretch in which an allowance had run out, and its balance paid instead. */
export interface Overrun {
  /** When it began, moved on if need be to keep it apart from the one before. */
  readonly id: number;
  /** The period that it is in, or Infinity once the allowance has paid for a charge again. */
  readonly period: number;
  /** The lowest maximum under which a charge overflowed. */
  readonly max: number;
  /** Whether a refund has repaid credits that another charge took. */
  readonly isShared: boolean;
  /** What the balance has paid, and has not had back. */
  readonly credits: Lots;
}

interface AnyBucket {
  override?: Override | undefined;
  /** Infinity if the block has no end. */
  blockedUntil?: number | undefined;
  /** The part of its spending that is yet to be settled. */
  holds?: Lots | undefined;
}

/** It records what is spent, not what is left, so that limits can change. */
interface AnyAllowance extends AnyBucket {
  /** Negative while it has a grant. */
  spent: number;
  /** What is spent above this is debt. 0 if there is none, however far the maximum has been lowered since. */
  debtAbove: number;
  /** Oldest first. */
  overruns?: readonly Overrun[] | undefined;
  /** What its balance paid for the charges in `holds`. */
  heldCredits?: Lots | undefined;
  /** The last top-off, which arms the alerts again. */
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

export interface CalendarBucket extends AnyAllowance {
  readonly kind: 'calendar';
  periodStart: number;
  /** 0 until a charge has chosen the period. */
  periodEnd: number;
  /** The local date that follows the period, in days since 1970. 0 if the period has an anchor. */
  endDate: number;
  /** Roughly how long such a period is. */
  periodDays: number;
  lastChargedAt: number;
}

export interface Balance extends AnyBucket {
  readonly kind: 'balance';
  /** Negative in debt. */
  credits: number;
  /** Those of the credits that expire. */
  expiring?: Lots | undefined;
  readonly openedAt: number;
  /** For each alert, when a grant last left the balance above it. */
  armed?: readonly { readonly threshold: number; readonly at: number }[] | undefined;
}

export interface Lease {
  readonly holder: number;
  readonly amount: number;
  readonly until: number;
}

export interface Slots extends AnyBucket {
  readonly kind: 'concurrency';
  leases: readonly Lease[];
  /** What the pool had been granted as another kind. It is kept in case it becomes one again. */
  readonly parkedGrant: number;
}

export type Allowance = TokenBucket | WindowBucket | CalendarBucket;
export type Bucket = Allowance | Balance | Slots;
export type KindName = Bucket['kind'];

export function isAllowance(bucket: Bucket): bucket is Allowance {
  return 'spent' in bucket;
}
