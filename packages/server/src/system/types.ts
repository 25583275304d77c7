import type { ChargeError, ChargeState, ChargeStatus, Duration } from '@chargepool/wire';
import type { ChargeStore } from '../stores/contract.ts';
import type { ChargeRedis } from '../stores/redis/drivers.ts';

/** The numbers of a pool that a tier or a single call may change. */
export interface PoolLimits {
  /** From 0.001 to 10^12. */
  maxCharges: number;
  /** Token buckets: the time between two recharges. */
  rechargeInterval: Duration;
  /** Token buckets: another way to give `rechargeInterval`. */
  rechargeIntervalHours: number;
  /** Token buckets: what each recharge adds. Default 1. */
  rechargeAmount: number;
  /** Windows: their length. */
  window: Duration;
}

/** A configured limit. */
export type PoolConfig<Id extends string = string> = {
  id: Id;
  maxCharges: number;
  /** Shown to users. Default: the id. */
  label?: string;
  /** For grouping meters. Default `''`. */
  group?: string;
  /** A bucket for each subject (the default), or one for everybody. */
  scope?: 'subject' | 'global';
  /** Other limits, by `Caller.tier`. */
  tiers?: Record<string, Partial<PoolLimits>>;
  /** Report refusals as events, but let the call through. */
  dryRun?: boolean;
} & (
  | { algorithm?: 'token-bucket'; rechargeInterval: Duration; rechargeAmount?: number }
  | { algorithm?: 'token-bucket'; rechargeIntervalHours: number; rechargeAmount?: number }
  | { algorithm: 'fixed-window' | 'sliding-window'; window: Duration }
);

/** Who pays. `undefined`, `null` and `''` share one bucket; `7` and `'7'` are the same subject. */
export type Subject = string | number | null | undefined;

/** Who pays, and under which limits. */
export interface Caller<Id extends string = string> {
  subject?: Subject;
  /** An unknown tier gets the pool's own limits. */
  tier?: string | null | undefined;
  /** Limits for this call, over those of the tier. */
  limits?: { [Pool in Id]?: Partial<PoolLimits> } | undefined;
}

/** Amounts by pool. */
export type Costs<Id extends string = string> = { [Pool in Id]?: number };

/** A charge that went through. Only the first `settle` or `refund` counts, and no store failure rejects them. */
export interface ChargeReceipt<Id extends string = string> {
  ok: true;
  /** The buckets after the charge; after `settle` has resolved, as it left them. */
  pools: ChargeState<Id>[];
  /** Returns the difference, or takes more. A number holds for every pool; a pool left out keeps its charge. */
  settle: (actual: number | Costs<Id>) => Promise<void>;
  /** `settle(0)`. */
  refund: () => Promise<void>;
}

/** The answer to a charge. */
export type ChargeResult<Id extends string = string> = ChargeReceipt<Id> | ({ ok: false } & ChargeError<Id>);

/** What `onEvent` hears. `storeMs` is how long the store took, if it was asked. */
export type ChargeEvent<Id extends string = string> = { subject: Subject; storeMs: number | undefined } & (
  | { type: 'charged'; costs: Costs<Id> }
  | { type: 'refused'; costs: Costs<Id>; error: ChargeError<Id>; dryRun: boolean }
  | { type: 'settled'; costs: Costs<Id>; actual: Costs<Id> }
  | {
      type: 'store-error';
      operation: 'charge' | 'read' | 'settle' | 'grant' | 'topOff';
      poolIds: Id[];
      cause: unknown;
    }
);

/** Options of `createChargeSystem`. */
export interface ChargeConfig<Id extends string = string> {
  pools: readonly PoolConfig<Id>[];
  /** A Redis client, passed as it is. Give this or `store`. */
  redis?: ChargeRedis | undefined;
  /** Default `memoryStore()`. */
  store?: ChargeStore | undefined;
  /** Default `'charge:'`. */
  keyPrefix?: string | undefined;
  /** Every charge succeeds and writes nothing. */
  devBypass?: boolean | undefined;
  /** Epoch milliseconds. Every store takes its time from it. Default `Date.now`. */
  clock?: (() => number | Date) | undefined;
  /** The deadline of any one call to the store. Default 1000. */
  timeoutMs?: number | undefined;
  /** What a charge does when the store fails: `'deny'` (the default), `'allow'`, or a store to fall back on. */
  onStoreError?: 'deny' | 'allow' | ChargeStore | undefined;
  /** Repeat a refusal from process memory for this long at most. Default 0. */
  denyCacheMs?: number | undefined;
  /** Hears every event. If it throws or rejects, no request is harmed. */
  onEvent?: ((event: ChargeEvent<NoInfer<Id>>) => unknown) | undefined;
  /** Is given all work that outlasts a call, for platforms that stop at the response. */
  waitUntil?: ((work: Promise<unknown>) => unknown) | undefined;
  /** Where warnings go, at most one of a kind in ten seconds; `false` for nowhere. Default `console.warn`. */
  warn?: ((message: string) => void) | false | undefined;
}

/** Options of `waitForCharge`. */
export interface WaitOptions {
  /** Give up as soon as it is clear that the wait would be longer. Default: no limit. */
  timeout?: Duration | undefined;
  /** Rejects with the signal's reason, having spent nothing. */
  signal?: AbortSignal | undefined;
}

/** The methods of a system that know no transport. They work when destructured. */
export interface ChargeMethods<Id extends string = string> {
  /** Charges one pool (`cost` defaults to 1), or several, all or none. */
  consumeCharge: {
    (poolId: Id, caller?: Caller<Id> & { cost?: number | undefined }): Promise<ChargeResult<Id>>;
    (costs: Costs<Id>, caller?: Caller<Id>): Promise<ChargeResult<Id>>;
  };
  /** Like `consumeCharge`, but waits for the recharge. Waiters in one process go in order. */
  waitForCharge: {
    (
      poolId: Id,
      options?: Caller<Id> & WaitOptions & { cost?: number | undefined },
    ): Promise<ChargeResult<Id>>;
    (costs: Costs<Id>, options?: Caller<Id> & WaitOptions): Promise<ChargeResult<Id>>;
  };
  /** One bucket. */
  getChargeState: (poolId: Id, caller?: Caller<Id>) => Promise<ChargeState<Id>>;
  /** Every pool's bucket, in the order configured. */
  getAllChargeStates: (caller?: Caller<Id>) => Promise<ChargeState<Id>[]>;
  /** Every pool's bucket and the time of reading: what a status route answers. */
  getChargeStatus: (caller?: Caller<Id>) => Promise<ChargeStatus<Id>>;
  /** Whether each pool could pay a cost of 1. Spends nothing. */
  checkCharges: (
    poolIds: readonly Id[],
    caller?: Caller<Id>,
  ) => Promise<{ ok: boolean; pools: { id: Id; available: boolean }[] }>;
  /** Fills the bucket, clears its debt and replaces a damaged value. An unspent grant stays. */
  topOff: (poolId: Id, caller?: Caller<Id>) => Promise<void>;
  /** Adds charges, even beyond the maximum. The excess stays until it is spent. */
  grantCharge: (poolId: Id, amount: number, caller?: Caller<Id>) => Promise<void>;
}
