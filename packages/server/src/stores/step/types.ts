import type { Bucket, Limits, Override } from '../../ledger/types.ts';
import type { ChargeOutcome } from '../contract.ts';

export type StepKind = 'charge' | 'read' | 'settle' | 'grant' | 'topOff' | 'override';

/** What a store knows of a pool. */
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
  };
}

/** One bucket's part in a step. Amounts are thousandths. */
export interface Entry<P extends StoredPool = StoredPool> {
  readonly pool: P;
  /** Empty for the shared bucket. */
  readonly subject: string;
  readonly limits: Limits;
  /** To take; or, if negative, to refund. Of a record: the lowest version with which the step runs. */
  readonly amount: number;
  /** To add even above the maximum. Of a record: how much higher its version may be. The next one is above both. */
  readonly credit: number;
  /** Of a refund: the bucket's time when it was charged. Of slots: their holder. Of a record: its new expiry. */
  readonly chargedAt: number;
  /** Of a charge of nothing that may be settled upwards: a bucket in debt refuses it. */
  readonly wary?: boolean;
  /** The id of the balance, also in this step, that pays what this bucket cannot. */
  readonly overflow?: string | undefined;
  /** A record's new text. Each `$` in it stands for the payment of the step's next entry. A record is a step's last entry. */
  readonly text?: string;
  /** In an override step: what to set, or nothing to clear it. */
  readonly override?: Override | undefined;
}

export interface Outcome extends ChargeOutcome {
  /** Each entry's bucket after the step. */
  readonly buckets: Bucket[];
  /** The entries of a charge that could not pay, by index. In an `ok` outcome they are all dry runs. */
  readonly short: number[] | undefined;
  /** Each entry's amount once overflow has moved some to a balance, if the step has any overflow. */
  readonly amounts?: number[] | undefined;
  /** The step's record had another version, so nothing was done. */
  readonly stale?: boolean;
}
