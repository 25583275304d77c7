/** One bucket as its subject sees it. Times are epoch milliseconds on the server's clock. */
export type ChargeState<Id extends string = string> = {
  id: Id;
  label: string;
  group: string;
  /** What can be spent now. Never below 0; above `max` after a grant. */
  current: number;
  max: number;
  /** What is spent, without holds and less grants; it can be above `max`. Slots in use; 0 on a balance. */
  used: number;
  /** Gained at each interval. Of a window: its maximum. */
  rechargeAmount: number;
  /** Of a window: its length. */
  rechargeIntervalMs: number;
  rechargeIntervalHours: number;
  /** When the current interval or window ends; null when full. */
  nextRechargeAt: number | null;
  /** Null when full. */
  fullAt: number | null;
  /** Only while the bucket is in debt: what is owed. */
  debt?: number;
  /** Only on a sliding window that is not full: what the window that ends at `nextRechargeAt` and the one before it hold. */
  sliding?: { used: number; previous: number };
  /** Only on a sliding log that is not full: when each amount that it counts comes back, soonest first. */
  returning?: { amount: number; at: number }[];
  /** Only with `maxCharges: Infinity`. `current` and `max` are then 10^12. */
  unlimited?: boolean;
  /** Only on a pool that has one: the balance that pays what this cannot. */
  overflow?: Id;
  /** Only while `overrideLimit` holds. */
  override?: { maxCharges: number; until?: number };
  /** Only while blocked. `current` is then 0, and `withheld` is what it would be. */
  blocked?: { until?: number; withheld: number };
  /** Only during a lockout: its end. `current` is then 0. */
  lockedUntil?: number;
  /** Only while charges with a `hold` are open: what they have taken. */
  held?: number;
  /** Only on a balance with credits that expire, soonest first. They are part of `current`. */
  expiring?: { amount: number; at: number }[];
  /** Only on a calendar that is no lifetime: when it next resets, even if nothing is spent. */
  resetsAt?: number;
  /** Only on a calendar, so that a meter can say "this month". */
  period?: 'day' | 'week' | 'month' | 'year' | 'lifetime';
  /** Only if it is above 1: how many such periods pass between resets. */
  every?: number;
};

/** Every pool's state for one caller, and the server's time when it was read. */
export type ChargeStatus<Id extends string = string> = { now: number; pools: ChargeState<Id>[] };

/** The balance that a refusing pool overflows into, unless it is hidden. */
type ShownBalance<Id extends string> = { poolId: Id; label: string; remaining: number };

/** The bucket is short. The same cost succeeds after `retryAfterMs`, if nothing else is spent. */
export type OutOfCharge<Id extends string = string> = {
  code: 'OUT_OF_CHARGE';
  poolId: Id;
  label: string;
  cost: number;
  remaining: number;
  max: number;
  retryAfterMs: number;
  /** `busy`: running work holds the slots or the amount, and the wait is only a hint. `blocked`: by a block that ends. */
  reason?: 'busy' | 'blocked';
  balance?: ShownBalance<Id>;
};

/** Why a charge was refused. Waiting never helps `COST_TOO_HIGH`; `CHARGE_UNAVAILABLE` means that the store failed. */
export type ChargeError<Id extends string = string> =
  | OutOfCharge<Id>
  | {
      code: 'COST_TOO_HIGH';
      poolId: Id;
      label: string;
      cost: number;
      max: number;
      reason?: 'blocked' | 'no-credit' | 'not-included';
      balance?: ShownBalance<Id>;
    }
  | {
      code: 'CHARGE_UNAVAILABLE';
      retryAfterMs: number;
      // Never set. They are declared so that they can be read on any refusal.
      poolId?: undefined;
      label?: undefined;
      reason?: undefined;
      balance?: undefined;
    };
