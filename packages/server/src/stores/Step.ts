import { planBatch, runBatch, writesOf } from './batch.ts';
import type { ChargeStep, ChargeWrite } from './contract.ts';
import { bucketKey } from './keys.ts';
import type { Action, Entry, Outcome, StepKind, StoredPool } from './types.ts';

/** The system's `ChargeStep`. The built-in stores read `entries` directly, which spares them text. */
export class Step<P extends StoredPool = StoredPool> implements ChargeStep, Action {
  declare readonly kind: StepKind;
  declare readonly now: number;
  declare readonly entries: readonly Entry<P>[];
  declare abandoned: boolean;

  constructor(kind: StepKind, now: number, entries: readonly Entry<P>[]) {
    this.kind = kind;
    this.now = now;
    this.entries = entries;
    this.abandoned = false;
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
    const batch = planBatch([this]);
    const { results, changed } = runBatch(batch, values);
    const outcome = results[0]!;
    if (outcome instanceof Error) throw outcome;
    return { writes: writesOf(batch, changed), outcome };
  }
}
