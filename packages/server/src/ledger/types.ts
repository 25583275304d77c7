import type { Calendar } from './Calendar.ts';
import type { Journal } from './journal.ts';
import type { Bucket, KindName, Override } from './kinds/states.ts';
import type { Lot, Lots } from './lots.ts';

// What goes into `transact`, and what comes out. Amounts are whole thousandths, and times are epoch milliseconds.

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
  /** For how long a refusal locks the bucket. The system asks for that in a step of its own. */
  readonly lockout?: number | undefined;
  /** The rate of the pool's slowest tier, if its tiers differ. A value must last long enough for that one too. */
  readonly slowest?: Rate | undefined;
}

/** What the ledger and the stores know of a pool. */
export interface StoredPool {
  readonly id: string;
  readonly prefix: string;
  /** The id as it appears in keys. */
  readonly name: string;
  /** The key of the bucket that has no subject. */
  readonly sharedKey: string;
  readonly dryRun: boolean;
  /** Where a store reports what happens after a call has been answered. */
  readonly reporter: {
    background(work: Promise<unknown>): void;
    failure(what: string, cause: unknown): void;
    mistake(kind: string, message: string): void;
  };
}

/** Where a bucket or a record is kept. */
export interface Address<P extends StoredPool = StoredPool> {
  readonly pool: P;
  /** Empty for the shared bucket. */
  readonly subject: string;
}

/** The balance that pays what a pool cannot. */
export interface OverflowLink {
  readonly balanceId: string;
  /** Whether the pool and the balance have one payer. Only then may a refund repay credits that another charge took. */
  readonly hasSamePayer: boolean;
}

/** One bucket, and what to do to it. */
export interface Entry<P extends StoredPool = StoredPool, Op extends Operation = Operation>
  extends Address<P> {
  readonly limits: Limits;
  readonly op: Op;
  readonly overflow?: OverflowLink | undefined;
  readonly journal?: JournalEntry | undefined;
}

/** Where a balance's newest lines are kept, and what the next ones say. */
export interface JournalEntry extends Address {
  /** How long a line is kept. */
  readonly retention: number;
  /** Printable ASCII, without spaces or any of `| ; $ ^ #`. */
  readonly label: string;
  /** Whether the charge that this settles has a line already. */
  readonly isCorrection: boolean;
}

export interface Charge {
  readonly type: 'charge';
  readonly amount: number;
  /** The caller did not name this balance. It is in the charge because a pool overflows into it. */
  readonly isImplied?: boolean | undefined;
  /** What refuses an amount of 0, which otherwise always passes: a block, or a debt as well. */
  readonly zeroFailsOn?: 'block' | 'debt' | undefined;
  /** Names the lease, if the bucket has slots. */
  readonly holder?: number | undefined;
  readonly hold?: HoldRequest | undefined;
}

/** Makes a charge a hold. */
export interface HoldRequest {
  /** The same in all of the charge's buckets. */
  readonly id: number;
  readonly until: number;
  /** What is paid if the time runs out. */
  readonly unsettled: number;
  /**
   * Set when an idempotency key is repeated, to hold again what its lapsed hold released. Holds nothing if that is
   * still open.
   */
  readonly isRepeat?: boolean | undefined;
}

/** What one bucket has taken on of a hold. */
export interface HoldTerms extends Omit<HoldRequest, 'isRepeat'> {
  readonly amount: number;
}

/** How an allowance tells whether a charge's spending still counts, or a reset or a top-off has given it back. */
export interface ChargeTimes extends Pick<Payment, 'bucketTime' | 'toppedOffAt'> {
  readonly chargedAt: number;
}

/** Settles a hold at `cost`, whether it is still open or its time has run out. */
export interface EndHold extends ChargeTimes, Pick<Payment, 'taken' | 'fromGrant'> {
  readonly type: 'endHold';
  readonly hold: HoldTerms;
  readonly cost: number;
  /** Of a balance: what it reserves for an allowance that has been removed, and so cannot release it. */
  readonly orphaned: number;
  /** Set on a settlement that may have landed before. It is `stale` unless one of the holds so marked is still open. */
  readonly onlyIfOpen?: boolean | undefined;
}

/** The settlement of a charge that has paid already. */
interface Correction {
  /** See `legacy/paidHolds.ts`. */
  readonly paidHold?: Lot | undefined;
}

/** Takes an amount that cannot be refused, because the work is done. */
export interface Spend extends Correction {
  readonly type: 'spend';
  readonly amount: number;
  /** It was spent then, in another copy of the bucket, and must not count in a later window. */
  readonly spentAt?: number | undefined;
}

/** Gives back part of what an allowance was charged. */
export interface Refund extends Correction, ChargeTimes {
  readonly type: 'refund';
  readonly amount: number;
  /** How much of it was paid from a grant. */
  readonly granted: number;
  /** The part of it that the charge paid in credits, and the `Overrun` in which it did. */
  readonly credits: Lots;
  readonly overrunId: number;
}

/** Returns credits to a balance, in this order, each with the expiry that it had. */
export interface Restore extends Correction {
  readonly type: 'restore';
  readonly credits: Lots;
}

/** What has left a balance for another payer's. A negative amount is a debt. */
export interface Sent {
  readonly amount: number;
  /** Those of the credits that expire. */
  readonly expiring: Lots;
}

/**
 * The thresholds of a balance's alerts. Adding credits arms each one that the balance ends up above. For the others,
 * the owner is noted as the cause.
 */
interface Alerting {
  readonly alertBelow?: readonly number[] | undefined;
}

export type Operation =
  | { readonly type: 'read' }
  | Charge
  | Spend
  | Refund
  | Restore
  | EndHold
  /** Does nothing but have the bucket's debt paid by its balance. */
  | { readonly type: 'collect' }
  /** Does nothing but let the bucket's overdue holds end, before its balance is read or changed. */
  | { readonly type: 'lapse' }
  /** Drops the newest lines of a balance's journal up to this sequence, once they are kept elsewhere. */
  | { readonly type: 'trim'; readonly through: number }
  | { readonly type: 'release' | 'renew'; readonly holder: number }
  | (Alerting & { readonly type: 'grant'; readonly amount: number; readonly expiresAt?: number | undefined })
  | (Alerting & { readonly type: 'revoke'; readonly amount: number; readonly expiresAt?: number | undefined })
  /** Takes `amount` for another payer, and is refused if less is free. `isAll` takes all that is, or the debt. */
  | (Alerting & { readonly type: 'send'; readonly amount: number; readonly isAll: boolean })
  /** Without `sent`, it gets what the step's first entry sends. */
  | (Alerting & { readonly type: 'receive'; readonly sent?: Sent | undefined })
  /**
   * The bucket remembers the top-off for at least `rememberFor`, which is as long as an alert could stay quiet.
   * Undefined: not at all.
   */
  | { readonly type: 'topOff'; readonly rememberFor?: number | undefined }
  | { readonly type: 'override'; readonly override: Override | undefined }
  /** Starts a lockout, unless one is running or the bucket has come to hold the `need` for which it refused. */
  | { readonly type: 'lock'; readonly until: number; readonly need: number }
  /** `until` is Infinity for a block with no end, and undefined to lift one. */
  | { readonly type: 'block'; readonly until: number | undefined };

/**
 * Where an operation's limits come from. A charge or a read has the caller's, and a settlement those of its charge. An
 * owner's change may have only the pool's defaults. Only the caller's limits may topOffSpending spending.
 */
export type LimitsSource = 'caller' | 'charge' | 'defaults';

/** Text under a version. A missing or expired one has version 0 and no text. */
export interface StoredRecord {
  readonly kind: 'record';
  readonly version: number;
  readonly text: string;
  readonly expiresAt: number;
}

export interface RecordWrite {
  /** The whole transaction is `stale` unless the record has a version in this range, and this expiry if one is given. */
  readonly ifVersion: readonly [lowest: number, highest: number];
  readonly ifExpiresAt?: number | undefined;
  readonly version: number;
  /** Printable ASCII, without spaces or `|`. Each `$` stands for the payment of the transaction's next entry. */
  readonly text: string;
  readonly expiresAt: number;
}

/** A record to read, or to write together with the buckets. */
export interface RecordEntry extends Address {
  readonly write?: RecordWrite | undefined;
  /** It stands for an idempotency key, so every copy of a store must find the same one. */
  readonly isKey?: boolean | undefined;
}

/** What a transaction is for. Only a charge or a transfer can be refused, and only a settlement is owed through an outage. */
export type TransactionKind = 'charge' | 'read' | 'settle' | 'grant' | 'topOff' | 'override' | 'record';

/** What happens as one: all of it or none. */
export interface Transaction<P extends StoredPool = StoredPool> {
  readonly kind: TransactionKind;
  readonly now: number;
  readonly entries: readonly Entry<P>[];
  readonly records: readonly RecordEntry[];
}

/** What a bucket paid for a charge: all that its settlement must know. */
export interface Payment {
  readonly taken: number;
  /** A grant is spent first, so it is the last part to come back. */
  readonly fromGrant: number;
  /** Those of the credits taken that expire. */
  readonly expiring: Lots;
  /** The `Overrun` that notes the credits which its balance paid, or 0. */
  overrunId: number;
  /** The bucket's own time, which tells the period that the charge is in. */
  readonly bucketTime: number;
  /** The bucket's last top-off before the charge, or 0. */
  readonly toppedOffAt: number;
  /** Names the lease, if the bucket has slots. */
  readonly holder?: number | undefined;
  /** Set if the charge is a hold. `taken` is then only reserved, and is not paid yet. */
  readonly hold?: HoldTerms | undefined;
  /** See `legacy/paidHolds.ts`. */
  readonly paidHold?: Lot | undefined;
}

/** What an entry's operation did. */
export interface Effect<P extends StoredPool = StoredPool> {
  entry: Entry<P>;
  /** The bucket as it was read. */
  readonly stored: Bucket | undefined;
  /** The bucket afterwards. */
  readonly bucket: Bucket;
  /** The effect on the balance that it overflows into, if that is in this transaction. */
  balance: Effect<P> | undefined;
  /** A balance's newest lines afterwards. They are written with it, if they have changed. */
  journal: Journal | undefined;
  isWritten: boolean;
  /** What was booked as spent or held here, after overflow. Negative for what was given back, grants included. */
  amount: number;
  /** How much of what was given back is a grant, which belongs to no period. */
  granted: number;
  /** What the bucket really lost or, if negative, gained. A refund to a period that is over gains it nothing. */
  paid: number;
  /** Undefined unless a charge was paid. A bucket with no limit pays nothing, and nor does a dry run that is short. */
  payment: Payment | undefined;
  /** Set by a `send`. A record has it in place of the payment. */
  sent: Sent | undefined;
  /** Set if holds lapsed before the operation. Their net change is counted here, and not in `amount`. */
  lapsedAmount: number | undefined;
  /**
   * The cost that an allowance could not pay, until `collect` bills it. It stays set only if the balance is in another
   * place, such as another Cluster slot.
   */
  unpaid: number;
}

/** A bucket that cannot pay a charge. */
export interface Shortfall {
  readonly index: number;
  /** What it would have to hold, with the credits that it could draw on allowed for. */
  readonly need: number;
}

export interface Outcome<P extends StoredPool = StoredPool> {
  /** Whether the status is `applied`. Under any other, nothing is written. */
  readonly ok: boolean;
  readonly status:
    | 'applied'
    /** A bucket cannot pay a charge or a transfer. */
    | 'refused'
    /** A record does not have the version that its write requires. */
    | 'record-conflict'
    /** An allowance has an overdue hold that may cost credits. The transaction must be sent again with the balance. */
    | 'balance-needed'
    /** The two balances of a transfer lie in places that cannot commit together. */
    | 'payers-apart';
  /** One for each entry. */
  readonly effects: readonly Effect<P>[];
  /** Each record as it is afterwards. */
  readonly records: readonly StoredRecord[];
  /** If the outcome is `ok`, these buckets are all dry runs. */
  readonly shortfalls: readonly Shortfall[];
}

/** What a store keeps under one key. */
export type StoredValue = Bucket | StoredRecord;
