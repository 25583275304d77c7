import type { Calendar } from './Calendar.ts';
import type { KindName } from './kinds/states.ts';

/** A pool, once its configuration has been checked. The ledger itself reads only `id`, `dryRun` and `alertBelow`. */
export interface Pool {
  readonly id: string;
  readonly dryRun: boolean;
  /** The system's `keyPrefix`, and the pool's name in keys. */
  readonly prefix: string;
  readonly name: string;
  /** A subject's key in this pool, with nothing between its braces. */
  readonly keyPattern: string;
  /** The bucket that was last asked for. */
  last: { readonly key: string; readonly subject: string } | undefined;
  /** How an error about the pool begins. */
  readonly heading: string;
  readonly label: string;
  readonly group: string;
  readonly global: boolean;
  readonly per: string | undefined;
  readonly hidden: boolean;
  readonly overflow: OverflowLink | undefined;
  /** Of a balance: the allowances of its own payer that overflow into it. It pays their debts before new work. */
  readonly debtorIds: readonly string[];
  /** Shares of the maximum, ascending. */
  readonly alertAt: readonly number[];
  /** Thousandths, descending. */
  readonly alertBelow: readonly number[];
  /** Of a balance with a journal: how long its lines are kept. */
  readonly journalMs: number | undefined;
  readonly limits: Limits;
  readonly tiers: ReadonlyMap<string, Limits>;
}

export interface Rate {
  readonly rechargeAmount: number;
  /** The recharge interval, window or lease. A calendar's value outlives its period by this long. */
  readonly interval: number;
}

/** The limits that apply to one caller. */
export interface Limits extends Rate {
  readonly kind: KindName;
  /** Infinity for no limit; 0 for a balance. */
  readonly max: number;
  readonly calendar?: Calendar | undefined;
  /** For how long a refusal locks the bucket. The system starts a lockout in a transaction of its own. */
  readonly lockout?: number | undefined;
  /** The rate of the pool's slowest tier, if its tiers differ. A value must last long enough for that tier too. */
  readonly slowest?: Rate | undefined;
}

/** Names the balance that pays what an allowance cannot. */
export interface OverflowLink {
  readonly balanceId: string;
  /** Only if the two have one payer may a refund repay credits that another charge took. */
  readonly hasSamePayer: boolean;
}

/** By id, in the order of the configuration. */
export type Pools = ReadonlyMap<string, Pool>;
