import type { ChargeStep, ChargeWrite } from '../contract.ts';
import { planBatch, runBatch, writesOf } from './batch.ts';
import { bucketKey } from './keys.ts';
import type { Entry, Outcome, StepKind, StoredPool } from './types.ts';

/** The system's `ChargeStep`. The built-in stores read `entries` directly, which spares them text. */
export class Step<P extends StoredPool = StoredPool> implements ChargeStep {
  declare readonly kind: StepKind;
  declare readonly now: number;
  declare readonly entries: readonly Entry<P>[];
  declare abandoned: boolean;
  /** The store is answering, but others were ahead of this step. If it fails, that is no outage. */
  declare crowded: boolean;
  /** Of a part: the step that it was split from. */
  declare whole: Step | undefined;
  /** Hears the outcome, if the step took effect for good after its caller was told that it had failed. */
  declare landedLate: ((outcome: Outcome) => void) | undefined;
  declare private hasRun: boolean;
  /** The caller's subject as it was given, for events. */
  declare readonly subject: string | number | null | undefined;
  /** `performance.now()` when it was sent; undefined if it was not, or if nobody is listening. */
  declare sentAt: number | undefined;
  /** The deny cache's version when it was sent. */
  declare cacheVersion: number;

  constructor(kind: StepKind, now: number, entries: readonly Entry<P>[], subject?: Step['subject']) {
    this.kind = kind;
    this.now = now;
    this.entries = entries;
    this.abandoned = false;
    this.crowded = false;
    this.hasRun = false;
    this.subject = subject;
    this.sentAt = undefined;
    this.cacheVersion = 0;
  }

  /** The same step, neither sent nor abandoned, for after the store has failed this one. */
  afresh(): Step<P> {
    return new Step(this.kind, this.now, this.entries, this.subject);
  }

  markCrowded(): void {
    this.crowded = true;
    this.whole?.markCrowded();
  }

  get keys(): string[] {
    return this.entries.map(bucketKey);
  }

  run(values: readonly (string | null | undefined)[]): { writes: ChargeWrite[]; outcome: Outcome } {
    if (values.length !== this.entries.length) {
      throw new TypeError(
        `step.run needs ${this.entries.length} values, one for each key, but got ${values.length}.`,
      );
    }
    // A store runs a step again only after a conflict.
    if (this.hasRun) this.markCrowded();
    this.hasRun = true;
    const batch = planBatch([this]);
    const { results, changed } = runBatch(batch, values);
    const outcome = results[0]!;
    if (outcome instanceof Error) throw outcome;
    return { writes: writesOf(batch, changed), outcome };
  }
}
