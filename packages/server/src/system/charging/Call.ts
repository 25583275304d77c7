import { Step } from '../../stores/Step.ts';
import type { Entry, StepKind } from '../../stores/types.ts';
import type { Pool } from '../config/config.ts';
import type { Subject } from '../types.ts';

/** A step, with what the system must remember about it until the store has answered. */
export class Call extends Step<Pool> {
  declare readonly subject: Subject;
  /** `performance.now()` when it was sent; undefined if it was not, or if nobody is listening. */
  declare sentAt: number | undefined;
  declare cacheVersion: number;

  constructor(kind: StepKind, now: number, entries: readonly Entry<Pool>[], subject: Subject) {
    super(kind, now, entries);
    this.subject = subject;
    this.sentAt = undefined;
    this.cacheVersion = 0;
  }

  /** The same call, neither sent nor abandoned, for after the store has failed this one. */
  afresh(): Call {
    return new Call(this.kind, this.now, this.entries, this.subject);
  }
}
