import type { Calendar } from './Calendar.ts';

/** By the letter that is stored: token bucket, fixed window, sliding window, calendar, balance, leases or a record. */
export type AlgorithmTag = 't' | 'f' | 's' | 'c' | 'b' | 'l' | 'k';

/** The limits that apply to one caller. Amounts are thousandths. */
export interface Limits {
  readonly algorithm: AlgorithmTag;
  /** Infinity for no limit; 0 for a balance. */
  readonly max: number;
  readonly rechargeAmount: number;
  /** In milliseconds: the recharge interval, window or lease. Of a calendar: how long a value outlives its period. */
  readonly interval: number;
  readonly calendar?: Calendar | undefined;
}

/** A maximum that is stored with one bucket, and beats its limits. */
export interface Override {
  readonly max: number;
  /** Epoch milliseconds, or Infinity. */
  readonly until: number;
}

/** One subject's state in a pool. It records what is spent, not what is left, so that limits can change. */
export interface Bucket {
  algorithm: AlgorithmTag;
  /** Thousandths spent (of a window: in the window that holds `at`). Negative after a grant. */
  spent: number;
  /** Whole epoch milliseconds. Token bucket: when the running interval began. Window: the last write. */
  at: number;
  /** Token bucket: the fraction of a millisecond to add to `at`. Sliding window: the previous window's total. */
  carry: number;
  /** The maximum that the bucket went into debt against, else 0. It tells debt from a lowered maximum. */
  ceiling: number;
  /** Leases: who holds the slots. A record: what it says. The other algorithms' files say how they use the rest. */
  text?: string | undefined;
  override?: Override | undefined;
}

/** The arithmetic of one kind of pool. `stores/redis/lua` holds the same in Lua. */
export interface Algorithm {
  /** Moves the bucket forward to `now`, in place. Its time never goes back. */
  advance(bucket: Bucket, limits: Limits, now: number): void;
  /** What counts against the maximum. */
  used(bucket: Bucket, limits: Limits): number;
  /** Takes an amount. If `spentAt` is not 0, it was spent then, elsewhere, and must not count in a later window. */
  spend(bucket: Bucket, limits: Limits, amount: number, spentAt: number, now: number): void;
  /** Gives back an amount that was charged at `chargedAt`, but never past full. */
  refund(bucket: Bucket, limits: Limits, amount: number, chargedAt: number): void;
  /** When the running interval or window ends. */
  nextRechargeAt(bucket: Bucket, limits: Limits): number;
  /** When `used` will have fallen to `target`, from above it. */
  timeOfUsed(bucket: Bucket, limits: Limits, target: number): number;
  /** When it may be deleted, if not as soon as nothing is used. */
  keptUntil?(bucket: Bucket, limits: Limits): number;
}
