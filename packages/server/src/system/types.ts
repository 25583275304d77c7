import type { ChargeError, ChargeState, ChargeStatus, Duration } from '@chargepool/wire';
import type { Period } from '../ledger/Calendar.ts';
import type { ChargeStore } from '../stores/contract.ts';
import type { ChargeRedis } from '../stores/redis/drivers.ts';

/** The numbers of a pool that a tier or a single call may change. */
export interface PoolLimits {
  /** From 0.001 to 10^12; or 0 for a plan without the feature, or Infinity. */
  maxCharges: number;
  /** Token buckets: the time between two recharges. */
  rechargeInterval: Duration;
  /** Token buckets: another way to give `rechargeInterval`. */
  rechargeIntervalHours: number;
  /** Token buckets: what each recharge adds. Default 1. */
  rechargeAmount: number;
  /** Windows: their length. */
  window: Duration;
  /** Calendars: how often they reset. */
  period?: Period | undefined;
  /** Calendars: how many periods pass between resets, counted from the `anchor` or from 1970. Default 1. */
  every?: number | undefined;
  /** Calendars: an IANA name. Default `'UTC'`. */
  timeZone?: string | null | undefined;
  /** Calendars: periods start at this moment's local time, weekday and date. Default: midnight, Monday, the 1st. */
  anchor?: Date | number | null | undefined;
  /** Concurrency: how long a slot lasts if it is not renewed. Default `'30s'`. */
  lease?: Duration | undefined;
  /** Allowances: how long a bucket keeps refusing once it has run out. 0, the default, for no lockout. */
  lockout?: Duration | undefined;
}

/** What every pool has. */
type PoolBasics<Id extends string, Payer extends string> = {
  id: Id;
  /** Shown to users. Default: the id. */
  label?: string;
  /** For grouping meters. Default `''`. */
  group?: string;
  /** A bucket for each subject (the default), or one for everybody. */
  scope?: 'subject' | 'global';
  /** A bucket for each of a caller's `subjects` with this name, such as `'team'`. */
  per?: Payer;
  /** Keeps the pool and its figures from clients. */
  hidden?: boolean;
};

/** A pool of money that was paid for. It starts at 0, and rises by grants and refunds. */
export type BalanceConfig<Id extends string = string, Payer extends string = string> = PoolBasics<
  Id,
  Payer
> & {
  algorithm: 'balance';
  /** Amounts, such as `[100, 0]`, at or below which `onAlert` is told. */
  alertBelow?: readonly number[];
  /** Keeps a line for every change, for this long, such as `'400d'`. `readJournal` reads them. */
  journal?: Duration | undefined;
};

/** A configured limit. */
export type PoolConfig<Id extends string = string, Payer extends string = string> = PoolBasics<Id, Payer> & {
  maxCharges: number;
  /** The balance that pays what this pool cannot. */
  overflow?: NoInfer<Id>;
  /** How long a bucket keeps refusing once it has run out. `topOff` ends that. */
  lockout?: Duration;
  /** Other limits, by `Caller.tier`. */
  tiers?: Record<string, Partial<PoolLimits>>;
  /** Report refusals as events, but let the call through. */
  dryRun?: boolean;
  /** Shares of the maximum, such as `[0.8, 1]`, at which `onAlert` is told. */
  alertAt?: readonly number[];
} & (
    | { algorithm?: 'token-bucket'; rechargeInterval: Duration; rechargeAmount?: number }
    | { algorithm?: 'token-bucket'; rechargeIntervalHours: number; rechargeAmount?: number }
    | { algorithm: 'fixed-window' | 'sliding-window' | 'sliding-log'; window: Duration }
    | ({ algorithm: 'calendar'; period: Period } & Pick<PoolLimits, 'every' | 'timeZone' | 'anchor'>)
    | { algorithm: 'concurrency'; lease?: Duration }
  );

/** Who pays. `undefined`, `null` and `''` share one bucket; `7` and `'7'` are the same subject. */
export type Subject = string | number | null | undefined;

/** Who pays, and under which limits. */
export interface Caller<Id extends string = string, Payer extends string = string> {
  subject?: Subject;
  /** Who pays in the pools that have a `per`, by its name. */
  subjects?: { [Name in Payer]?: Subject } | undefined;
  /** An unknown tier gets the pool's own limits. */
  tier?: string | null | undefined;
  /** Limits for this call, over those of the tier. */
  limits?: { [Pool in Id]?: Partial<PoolLimits> } | undefined;
  /** What the call is for, in up to 200 characters. Events and the journal's lines have it. */
  note?: string | undefined;
  /** Who makes the call, if not the payer, such as a support agent. Events and lines have it too. */
  actor?: string | undefined;
}

/** Amounts by pool. */
export type Costs<Id extends string = string> = { [Pool in Id]?: number };

/** A charge that went through. It settles once, and no store failure makes its methods reject. */
export interface ChargeReceipt<Id extends string = string> {
  ok: true;
  /** The id that the charge's events have. `settleCharge` takes it. */
  chargeId: string;
  /** The buckets after the charge; after `settle` has resolved, as it left them. */
  pools: ChargeState<Id>[];
  /** Returns the difference, or takes more. A number holds for every pool; a pool left out keeps its charge. */
  settle: (actual: number | Costs<Id>) => Promise<void>;
  /** `settle(0)`. */
  refund: () => Promise<void>;
  /** Of a charge with a key: whether an earlier call had paid it already. */
  replayed?: boolean;
  /** Of a replay: whether its charge is settled already, so that the work is most likely done. */
  settled?: boolean;
  /** Frees its slots, and leaves the other pools open to settle. It is harmless to repeat. */
  release: () => Promise<void>;
  /** Extends the lease of its slots. */
  renew: () => Promise<void>;
}

/** Makes a charge or a grant count once, however often it is made. */
export interface OnceOptions {
  /** Up to 255 characters. It belongs to the caller's subject. Never take one from a client. */
  idempotencyKey?: string | undefined;
  /** How long the key is remembered. Default: 24 hours or twice its hold for a charge, 35 days for a grant. */
  remember?: Duration | undefined;
}

/** Options of a charge. */
export interface ChargeOptions extends OnceOptions {
  /** Only reserves the cost, to be settled within this time. Until then it shows as `held`, and raises no alert. */
  hold?: Duration | undefined;
  /** What a hold pays if its time runs out: a number for every pool, or amounts by pool. Default: all of it. */
  unsettled?: number | Costs | undefined;
}

/** Options of `settleCharge`. */
export interface SettleOptions {
  /** From the charge's receipt. If the key has been refunded and charged again since, the retry is left alone. */
  chargeId?: string | undefined;
}

/** Options of a grant or a revocation. */
export interface CreditOptions extends OnceOptions {
  /** For balances. A grant's credits expire then; a revocation takes first from those that do. */
  expiresAt?: Date | number | null | undefined;
}

/** The answer to a charge. */
export type ChargeResult<Id extends string = string> = ChargeReceipt<Id> | ({ ok: false } & ChargeError<Id>);

type Movement<Id extends string> = {
  /** The states afterwards. */
  pools: ChargeState<Id>[];
  /** The same for a charge and its settlement. */
  chargeId: string;
  /** What this took from each bucket or, if negative, gave back. Balances are included, and slots are not. */
  paid: Costs<Id>;
};

/** What `onEvent` hears. `storeMs` is how long the store took, if it was asked. */
export type ChargeEvent<Id extends string = string> = {
  subject: Subject;
  storeMs: number | undefined;
  /** Epoch milliseconds, by the system's clock. */
  at: number;
  subjects?: Record<string, Subject>;
  idempotencyKey?: string;
  note?: string;
  actor?: string;
} & (
  | ({ type: 'charged'; costs: Costs<Id> } & Movement<Id>)
  | { type: 'refused'; costs: Costs<Id>; error: ChargeError<Id>; dryRun: boolean }
  | ({ type: 'settled'; costs: Costs<Id>; actual: Costs<Id> } & Movement<Id>)
  | {
      type: 'store-error';
      operation:
        | 'charge'
        | 'read'
        | 'settle'
        | 'lockout'
        | 'grant'
        | 'revoke'
        | 'transfer'
        | 'topOff'
        | 'override'
        | 'block';
      poolIds: Id[];
      cause: unknown;
    }
);

/** What `onAlert` hears. `subject` is whose bucket it is: a team in a team's pool, and undefined in a global one. */
export interface ChargeAlert<Id extends string = string> {
  poolId: Id;
  subject: Subject;
  /** The same in every process, so it can be the idempotency key of what the alert sets off. */
  id: string;
  /** The share in `alertAt`, or the amount in `alertBelow`. */
  threshold: number;
  /** `'owner'` if a grant, a revocation or a transfer left the balance this low. */
  cause: 'spending' | 'owner';
  state: ChargeState<Id>;
}

export type AuditedChange =
  /** The amount of a revocation is negative. */
  | { type: 'grant' | 'revoke'; amount: number; idempotencyKey?: string; expiresAt?: number }
  /** It is heard once for each of the two payers. The amount is negative for the one who gives credits. */
  | { type: 'transfer'; amount: number; idempotencyKey: string }
  /** `amount` is the debt that it cleared from a balance. */
  | { type: 'topOff'; idempotencyKey?: string; amount?: number }
  | { type: 'override'; override: LimitInForce }
  /** `blocked` is false if the block was lifted. */
  | { type: 'block'; override: LimitInForce; blocked: boolean };

/** The stored maximum that applies after a change, if any. Under a block it is 0. */
type LimitInForce = { maxCharges: number; until?: number } | null;

/** What `onAudit` hears. `subject` is whose bucket changed, and `at` is epoch milliseconds. */
export type AuditEvent<Id extends string = string> = {
  poolId: Id;
  subject: Subject;
  at: number;
  note?: string;
  actor?: string;
} & AuditedChange;

/** Options of `createChargeSystem`. */
export interface SystemConfig<Id extends string = string, Payer extends string = string> {
  pools: readonly (PoolConfig<Id, Payer> | BalanceConfig<Id, Payer>)[];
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
  /** Hears when a bucket's use reaches a share in `alertAt`, or a balance an amount in `alertBelow`: once across all processes. */
  onAlert?: ((alert: ChargeAlert<NoInfer<Id>>) => unknown) | undefined;
  /** Hears each grant, revocation, transfer, top-off, override and block that took effect. */
  onAudit?: ((event: AuditEvent<NoInfer<Id>>) => unknown) | undefined;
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
export interface ChargeMethods<Id extends string = string, Payer extends string = string> {
  /** Charges one pool (`cost` defaults to 1), or several, all or none. */
  consumeCharge: {
    (
      poolId: Id,
      caller?: Caller<Id, Payer> & ChargeOptions & { cost?: number | undefined },
    ): Promise<ChargeResult<Id>>;
    (costs: Costs<Id>, caller?: Caller<Id, Payer> & ChargeOptions): Promise<ChargeResult<Id>>;
  };
  /** Like `consumeCharge`, but waits for the recharge. Waiters in one process go in order. */
  waitForCharge: {
    (
      poolId: Id,
      options?: Caller<Id, Payer> & ChargeOptions & WaitOptions & { cost?: number | undefined },
    ): Promise<ChargeResult<Id>>;
    (costs: Costs<Id>, options?: Caller<Id, Payer> & ChargeOptions & WaitOptions): Promise<ChargeResult<Id>>;
  };
  /** One bucket. */
  getChargeState: (poolId: Id, caller?: Caller<Id, Payer>) => Promise<ChargeState<Id>>;
  /** Every pool's bucket, in the order configured. */
  getAllChargeStates: (caller?: Caller<Id, Payer>) => Promise<ChargeState<Id>[]>;
  /** The bucket of every pool that is not hidden, and the time of reading: what a status route answers. */
  getChargeStatus: (caller?: Caller<Id, Payer>) => Promise<ChargeStatus<Id>>;
  /** Whether each pool could pay a cost of 1. Spends nothing. */
  checkCharges: (
    poolIds: readonly Id[],
    caller?: Caller<Id, Payer>,
  ) => Promise<{ ok: boolean; pools: { id: Id; available: boolean }[] }>;
  /** Fills the bucket, clears its debt, ends a lockout and replaces a damaged value. An unspent grant stays. */
  topOff: (poolId: Id, caller?: Caller<Id, Payer> & OnceOptions) => Promise<void>;
  /** Adds charges, even beyond the maximum. Send what was paid for to a balance. */
  grantCharge: (poolId: Id, amount: number, caller?: Caller<Id, Payer> & CreditOptions) => Promise<void>;
  /** Takes a grant back, as after a chargeback. It is never refused: what is missing becomes debt. */
  revokeCharge: (poolId: Id, amount: number, caller?: Caller<Id, Payer> & CreditOptions) => Promise<void>;
  /** Settles a charge by its idempotency key, from any process. It rejects if the store fails, so that a queue retries. */
  settleCharge: (
    key: string,
    actual: number | Costs<Id>,
    caller?: Caller<Id, Payer> & SettleOptions,
  ) => Promise<'settled' | 'already-settled' | 'unknown'>;
  /** Waits for settlements that are under way or owed, for 10 s by default, and flushes usage. `owed` did not make it. */
  drain: (options?: { timeout?: Duration | undefined }) => Promise<{ owed: number }>;
  /** Stores a maximum for one bucket, which beats its tier and a call's limits. Null clears it. A block lies over that. */
  overrideLimit: (
    poolId: Id,
    override:
      | (({ maxCharges: number } | { blocked: boolean }) & { until?: Date | number | undefined })
      | null,
    caller?: Caller<Id, Payer>,
  ) => Promise<void>;
}
