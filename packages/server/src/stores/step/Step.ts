import type {
  Address,
  Entry,
  Outcome,
  RecordEntry,
  StoredPool,
  Transaction,
  TransactionKind,
} from '../../ledger/types.ts';
import type { ChargeStep, ChargeWrite } from '../contract.ts';
import { planBatch, runBatch, writesOf } from './batch.ts';
import type { Fate } from './errors.ts';
import { keyOf } from './keys.ts';

const NONE: readonly RecordEntry[] = [];

/**
 * A step that offers only the public `ChargeStep` contract, which is enough for a store that compares and swaps text.
 */
export interface TextStep extends ChargeStep {
  /** The store is answering, but others are ahead of this step. If it fails, that is no outage. */
  markCrowded(): void;
}

/** A step on its way, and who to tell. Exactly one method is called, once, perhaps at once. Neither throws. */
export interface Job<S extends TextStep = Step> {
  readonly step: S;
  resolve(outcome: Outcome): void;
  /** With an `UncertainError` if the step may have run. Any other cause says that it has not, and never will. */
  reject(cause: unknown): void;
}

/** It never throws. */
export type Submit<S extends TextStep = Step> = (job: Job<S>) => void;

/** The system's queue of what is owed to its stores, as a store sees it. Its promises never reject. */
export interface Owed {
  /** Whether the queue has failed for a while, so that quick retries are wasted. */
  readonly isOutage: boolean;
  /** Sees a settlement through, given the `answer` to its first try. Gives undefined once it has been reported as dropped. */
  settle(step: Step, submit: Submit, answer: Promise<Outcome>): Promise<Outcome | undefined>;
  /** Repeats `ask` until it resolves. Gives undefined after five minutes, or if too much is waiting. */
  keepAsking<T>(ask: () => Promise<T>, isForSettlement: boolean): Promise<T | undefined>;
  /** Has `drain` wait for work that outlasts its call. */
  track(work: Promise<unknown>): void;
}

/** A transaction on its way through a store. The built-in stores read it directly, which spares them text. */
export class Step<P extends StoredPool = StoredPool> implements TextStep, Transaction<P> {
  declare readonly kind: TransactionKind;
  declare readonly now: number;
  declare readonly entries: readonly Entry<P>[];
  declare readonly records: readonly RecordEntry[];
  /** The entries, the records, and then the entries' journals. */
  declare readonly addresses: readonly Address[];
  /** The system's original step, if this one is a part of it, a repeat of it, or a copy under a wrapper's keys. */
  declare readonly whole: Step | undefined;
  /** Undefined if no system has sent it. */
  declare owed: Owed | undefined;
  declare abandoned: boolean;
  declare crowded: boolean;
  /**
   * The step's fate if a user's `apply` throws. Undefined until it could have been written, which means that it has not
   * run.
   */
  declare fateIfThrown: Fate | Promise<Fate> | undefined;

  constructor(
    kind: TransactionKind,
    now: number,
    entries: readonly Entry<P>[],
    records: readonly RecordEntry[] = NONE,
    onBehalfOf?: Step,
  ) {
    this.kind = kind;
    this.now = now;
    this.entries = entries;
    this.records = records;
    this.addresses = addressesOf(entries, records);
    this.whole = onBehalfOf?.whole ?? onBehalfOf;
    this.owed = onBehalfOf?.owed;
    this.abandoned = false;
    this.crowded = false;
    this.fateIfThrown = undefined;
  }

  markCrowded(): void {
    (this.whole ?? this).crowded = true;
  }

  get keys(): string[] {
    return this.addresses.map(keyOf);
  }

  run(values: readonly (string | null | undefined)[]): { writes: ChargeWrite[]; outcome: Outcome } {
    if (values.length !== this.addresses.length) {
      throw new TypeError(
        `step.run needs ${this.addresses.length} values, one for each key, but got ${values.length}.`,
      );
    }
    const batch = planBatch([this]);
    const { results, changed } = runBatch(batch, values);
    const outcome = results[0]!;
    if (outcome instanceof Error) throw outcome;
    return { writes: writesOf(batch, changed), outcome };
  }
}

function addressesOf(entries: readonly Entry[], records: readonly RecordEntry[]): readonly Address[] {
  let addresses: readonly Address[] = records.length === 0 ? entries : [...entries, ...records];
  for (const { journal } of entries) if (journal) addresses = [...addresses, journal];
  return addresses;
}

export function answerTo(submit: Submit, step: Step): Promise<Outcome> {
  return new Promise((resolve, reject) => submit({ step, resolve, reject }));
}

/**
 * Has the system's queue repeat `ask` until it learns what became of steps that were sent together. Reads need no
 * answer.
 */
export async function inquire<T>(steps: readonly Step[], ask: () => Promise<T>): Promise<T | undefined> {
  const isForSettlement = steps.some(({ kind }) => kind === 'settle');
  return steps.find(({ kind, owed }) => owed && kind !== 'read')?.owed?.keepAsking(ask, isForSettlement);
}
