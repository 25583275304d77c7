import { encodePayment } from '../../ledger/codec/payment.ts';
import { outcomeOf } from '../../ledger/effects.ts';
import { balanceIndex } from '../../ledger/operations.ts';
import { transact } from '../../ledger/transact.ts';
import type {
  Effect,
  Entry,
  Outcome,
  RecordEntry,
  Shortfall,
  StoredRecord,
  TransactionKind,
} from '../../ledger/types.ts';
import type { Place } from '../step/backend.ts';
import { causeOf, type Fate, isUncertain, UncertainError } from '../step/errors.ts';
import { Step, type Submit } from '../step/Step.ts';

/** What a step has in one place, by its indexes in the step's entries and records. */
export interface Part {
  readonly entries: number[];
  readonly records: number[];
  readonly submit: Submit;
}

/** A part that has run. */
export interface Done {
  readonly part: Part;
  readonly step: Step;
  readonly outcome: Outcome;
}

/** One step that lies in several places. */
export class Parts {
  readonly step: Step;
  /**
   * A subject's own pools come first, so that a subject who is out of charge never takes from a shared pool. A record
   * is last.
   */
  readonly all: Part[];

  /** `places` has one for each of the step's addresses. */
  constructor(step: Step, places: Place[], submitAt: (place: Place) => Submit) {
    const { entries } = step;
    const rank = (part: Part) =>
      part.records.length > 0 ? 2 : Number(entries[part.entries[0]!]!.subject === '');
    this.step = step;
    this.all = [];
    const partAt: Part[] = [];
    // A journal lies beside its balance, and goes with that entry.
    for (let i = 0; i < entries.length + step.records.length; i++) {
      const part = partAt[places.indexOf(places[i]!)] ?? {
        entries: [],
        records: [],
        submit: submitAt(places[i]!),
      };
      if (part.entries.length + part.records.length === 0) this.all.push(part);
      if (i < entries.length) part.entries.push(i);
      else part.records.push(i - entries.length);
      partAt[i] = part;
    }
    this.all.sort((a, b) => rank(a) - rank(b));
  }

  partWith(index: number): Part {
    return this.all.find(({ entries }) => entries.includes(index))!;
  }

  /** The index of the balance that the entry at `index` overflows into, if that lies in another place; else -1. */
  farBalanceOf(index: number): number {
    const balance = balanceIndex(this.step.entries, this.step.entries[index]!);
    return this.partWith(index).entries.includes(balance) ? -1 : balance;
  }

  /** A step for one place, on behalf of the whole. */
  stepFor(kind: TransactionKind, entries: readonly Entry[], records?: readonly RecordEntry[]): Step {
    return new Step(kind, this.step.now, entries, records, this.step);
  }

  /** A part's own step. Its record gets the payments of the parts that are `done`. */
  stepOf(part: Part, entries: readonly Entry[], done: Done[]): Step {
    const records = part.records.map((i) => {
      const { effects } = this.joined(done);
      const { write, ...record } = this.step.records[i]!;
      let next = 0;
      const fill = (effect: Effect | undefined) => (effect ? encodePayment(effect.payment) : '$');
      return {
        ...record,
        write: write && { ...write, text: write.text.replaceAll('$', () => fill(effects[next++])) },
      };
    });
    return this.stepFor(
      this.step.kind,
      part.entries.map((i) => entries[i]!),
      records,
    );
  }

  run(part: Part, step: Step): Promise<Done> {
    return new Promise((resolve, reject) =>
      part.submit({ step, resolve: (outcome) => resolve({ part, step, outcome }), reject }),
    );
  }

  /** Leaves a settlement that failed in its place to the system's queue. Gives undefined if that had to drop it. */
  async owe(part: Part, step: Step, error: unknown): Promise<Done | undefined> {
    const outcome = await step.owed?.settle(step, part.submit, Promise.reject(error));
    return outcome && { part, step, outcome };
  }

  read(parts: Part[]): Promise<Done[]> {
    const { entries, records } = this.step;
    const readOf = (part: Part) =>
      this.stepFor(
        'read',
        part.entries.map((i) => ({ ...entries[i]!, op: { type: 'read' } })),
        part.records.map((i) => ({ ...records[i]!, write: undefined })),
      );
    return Promise.all(parts.map((part) => this.run(part, readOf(part)))).catch((error) =>
      Promise.reject(ofTheWhole(error)),
    );
  }

  /** What the whole step would do to the values that these parts found. */
  forecast(done: Done[]): Outcome {
    const { effects, records } = this.joined(done);
    // A pool and a balance that lie apart cannot decide together, so they are treated as those of two payers.
    const entries = this.step.entries.map((entry, i) =>
      this.farBalanceOf(i) < 0 ? entry : { ...entry, overflow: { ...entry.overflow!, hasSamePayer: false } },
    );
    const { kind, now } = this.step;
    return transact({ kind, now, entries, records: this.step.records }, [
      ...effects.map(({ stored }) => stored),
      ...records,
    ]);
  }

  /** One outcome, in the order of the whole step. */
  joined(done: Done[]): Outcome {
    const [effects, records, short]: [Effect[], StoredRecord[], Shortfall[]] = [[], [], []];
    for (const { part, outcome } of done) {
      part.entries.forEach((index, i) => {
        const [effect, entry] = [outcome.effects[i]!, this.step.entries[index]!];
        effects[index] = effect.entry === entry ? effect : { ...effect, entry };
      });
      for (const [i, index] of part.records.entries()) records[index] = outcome.records[i]!;
      for (const { index, need } of outcome.shortfalls) short.push({ index: part.entries[index]!, need });
    }
    return outcomeOf('applied', effects, records, short);
  }
}

/**
 * Turns a part's error into one for the whole step. `work` deals with the part's late outcome, which the system must
 * not take for that of the whole.
 */
export function ofTheWhole(error: unknown, work?: Promise<unknown>): unknown {
  return isUncertain(error)
    ? partlyDone(
        error,
        Promise.resolve(work).then(() => 'seen-to'),
      )
    : error;
}

/** The failure of a step of which other parts may have run, whatever the `error` of this part says. */
export function partlyDone(error: unknown, fate: Fate | Promise<Fate>): UncertainError {
  return new UncertainError(causeOf(error), fate, !isUncertain(error) || error.answered);
}
