import type { Entry, Outcome, RecordEntry, TransactionKind } from '../ledger/types.ts';
import { Step } from '../stores/step/Step.ts';
import type { Pool } from './config/Pool.ts';
import type { Caller, OnceOptions } from './types.ts';

/** Who made a call, as they gave it. */
export type Origin = Pick<Caller & OnceOptions, 'subject' | 'subjects' | 'idempotencyKey' | 'note' | 'actor'>;

/** A step that the system sends, with what its guard and its listeners need to know. No store looks at these. */
export class Call extends Step<Pool> {
  declare readonly origin: Origin;
  /** `performance.now()` when it was sent; undefined if it was not, or if nobody is listening. */
  declare sentAt: number | undefined;
  /** The deny cache's version when it was sent. */
  declare cacheVersion: number;
  /** Of a charge whose journal needs it before it is sent. */
  declare chargeId: string | undefined;
  /** Hears the outcome, if the step took effect for good after its caller was told that it had failed. */
  declare landedLate: ((outcome: Outcome<Pool>) => void) | undefined;

  constructor(
    kind: TransactionKind,
    now: number,
    entries: readonly Entry<Pool>[],
    origin: Origin,
    records?: readonly RecordEntry[],
  ) {
    super(kind, now, entries, records);
    this.origin = origin;
    this.sentAt = undefined;
    this.cacheVersion = 0;
    this.chargeId = undefined;
    this.landedLate = undefined;
  }

  /** The same call, neither sent nor abandoned, for after the store has failed this one. */
  afresh(): Call {
    const call = new Call(this.kind, this.now, this.entries, this.origin, this.records);
    call.chargeId = this.chargeId;
    return call;
  }
}

/** A call that reads records, or writes them, and touches no bucket. */
export function recordCall(now: number, records: readonly RecordEntry[], origin: Origin = {}): Call {
  return new Call(records.some(({ write }) => write) ? 'record' : 'read', now, [], origin, records);
}
