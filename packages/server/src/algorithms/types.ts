/** Token bucket, fixed window or sliding window, by the letter that is stored. */
export type AlgorithmTag = 't' | 'f' | 's';

/** The limits that apply to one caller. Amounts are thousandths. */
export interface Limits {
  readonly algorithm: AlgorithmTag;
  readonly max: number;
  readonly rechargeAmount: number;
  /** The recharge interval or the window's length, in milliseconds. */
  readonly interval: number;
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
}

/** The arithmetic of one kind of pool. `stores/redis/lua` holds the same in Lua. */
export interface Algorithm {
  /** Moves the bucket forward to `now`, in place. Its time never goes back. */
  advance(bucket: Bucket, limits: Limits, now: number): void;
  /** What counts against the maximum. */
  used(bucket: Bucket, limits: Limits): number;
  /** Gives back an amount that was charged at `chargedAt`, but never past full. */
  refund(bucket: Bucket, limits: Limits, amount: number, chargedAt: number): void;
  /** When the running interval or window ends. */
  nextRechargeAt(bucket: Bucket, limits: Limits): number;
  /** When `used` will have fallen to `target`, from above it. */
  timeOfUsed(bucket: Bucket, limits: Limits, target: number): number;
}
