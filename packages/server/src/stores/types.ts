import type { Bucket, Limits } from '../algorithms/types.ts';
import type { ChargeOutcome } from './contract.ts';

export type StepKind = 'charge' | 'read' | 'settle' | 'grant' | 'topOff';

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
  /** To take; or, if negative, to refund. */
  readonly amount: number;
  /** To add even above the maximum. */
  readonly credit: number;
  /** Of a refund: the bucket's time when it was charged. */
  readonly chargedAt: number;
  /** Of a charge of nothing that may be settled upwards: a bucket in debt refuses it. */
  readonly wary?: boolean;
}

export interface Outcome extends ChargeOutcome {
  /** Each entry's bucket after the step. */
  readonly buckets: Bucket[];
  /** The entries of a charge that could not pay, by index. In an `ok` outcome they are all dry runs. */
  readonly short: number[] | undefined;
}
