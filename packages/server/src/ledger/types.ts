import type { Journal } from './journal.ts';
import type { Bucket } from './kinds/states.ts';
import type { Lot, Lots } from './lots.ts';
import type { HoldTerms, Operation, Sent } from './operations.ts';
import type { Limits, OverflowLink, Pool } from './Pool.ts';

// What goes into `transact`, and what comes out. Amounts are whole thousandths, and times are epoch milliseconds.

/** What a transaction is for. `record` is bookkeeping beside the buckets, such as an alert's or a journal's. */
export type TransactionKind = 'charge' | 'read' | 'settle' | 'record' | 'lockout' | OwnerChange;
export type OwnerChange = 'grant' | 'revoke' | 'transfer' | 'topOff' | 'override' | 'block';

/** What happens as one: all of it or none. */
export interface Transaction {
  readonly kind: TransactionKind;
  readonly now: number;
  readonly entries: readonly Entry[];
  readonly records: readonly RecordEntry[];
}

/** Where a bucket or a record is kept. */
export interface Address {
  readonly key: string;
  /** The payer. Empty for a bucket that everybody shares. */
  readonly subject: string;
}

/** One bucket, and what to do to it. */
export interface Entry extends Address {
  readonly pool: Pool;
  readonly limits: Limits;
  readonly op: Operation;
  readonly overflow?: OverflowLink | undefined;
  readonly journal?: JournalEntry | undefined;
}

/** Where a balance's newest lines are kept, and what the next ones say. */
export interface JournalEntry extends Address {
  /** How long a line is kept. */
  readonly retention: number;
  /** Printable ASCII, without spaces or any of `| ; $ ^ #`. */
  readonly label: string;
  /** Whether the charge that is being settled has a line already. */
  readonly isCorrection: boolean;
}

/** A record to read, or to write together with the buckets. */
export interface RecordEntry extends Address {
  readonly write?: RecordWrite | undefined;
  /** The record stands for an idempotency key, so a store with several copies must keep it in just one. */
  readonly isKey?: boolean | undefined;
}

export interface RecordWrite {
  /** The whole transaction fails unless the record has a version in this range, and this expiry if one is given. */
  readonly ifVersion: readonly [lowest: number, highest: number];
  readonly ifExpiresAt?: number | undefined;
  readonly version: number;
  /** Printable ASCII, without spaces or `|`. Each `$` stands for the payment of the transaction's next entry. */
  readonly text: string;
  readonly expiresAt: number;
}

/** A missing or expired record has version 0 and no text. */
export interface StoredRecord {
  readonly kind: 'record';
  readonly version: number;
  readonly text: string;
  readonly expiresAt: number;
}

/** What a store keeps under one key. */
export type StoredValue = Bucket | StoredRecord;

export interface Outcome {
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
  readonly effects: readonly Effect[];
  /** Each record as it is afterwards. */
  readonly records: readonly StoredRecord[];
  /** If the outcome is `ok`, these buckets are all dry runs. */
  readonly shortfalls: readonly Shortfall[];
}

/** A bucket that cannot pay. */
export interface Shortfall {
  readonly index: number;
  /** What the bucket would need to have, after the credits that it could draw on. */
  readonly need: number;
}

/** What an entry's operation did. */
export interface Effect {
  entry: Entry;
  /** The bucket as it was read, and as it is afterwards. */
  readonly stored: Bucket | undefined;
  readonly bucket: Bucket;
  /** The effect on the balance that the bucket overflows into, if that is in this transaction. */
  balance: Effect | undefined;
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
  /** What an allowance could not pay, until `collect` bills it. It stays set only if the balance lies in another place. */
  unpaid: number;
}

/** What a bucket paid for a charge: all that its settlement must know. */
export interface Payment {
  /** For a hold, this is only reserved so far. */
  readonly taken: number;
  /** The part of `taken` that came out of a grant. A grant is spent first, so it is the last part to come back. */
  readonly fromGrant: number;
  /** The part of `taken` that was credits which expire. */
  readonly expiring: Lots;
  /** The `Overrun` that tracks the credits which the bucket's balance paid, or 0. */
  overrunId: number;
  /** The bucket's own time, which tells the period that the charge is in. */
  readonly bucketTime: number;
  /** The bucket's last top-off before the charge, or 0. */
  readonly toppedOffAt: number;
  /** Names the lease, if the bucket has slots. */
  readonly holder?: number | undefined;
  readonly hold?: HoldTerms | undefined;
  /** See `legacy/paidHolds.ts`. */
  readonly paidHold?: Lot | undefined;
}
