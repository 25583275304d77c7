import { groupsOf } from '../../groupsOf.ts';
import { outcomeOf } from '../../ledger/effects.ts';
import { balanceIndex } from '../../ledger/operations.ts';
import { fillPayments } from '../../ledger/records.ts';
import { transact } from '../../ledger/transact.ts';
import type { Effect, Entry, Outcome, Shortfall, StoredRecord, Transaction } from '../../ledger/types.ts';
import type { Send } from '../engine/recover.ts';
import type { Place, Step } from '../engine/Step.ts';

/** What a step has in one place, by the indexes of its entries and records. */
export interface Part {
  readonly place: Place;
  readonly entries: number[];
  readonly records: number[];
}

/** A part that has run. */
export interface RanPart {
  readonly part: Part;
  readonly step: Step;
  readonly outcome: Outcome;
}

/** One step whose keys lie in places that cannot commit together, such as the slots of a Cluster. */
export class Parts {
  readonly send: Send;
  readonly step: Step;
  /** A subject's own pools come first, so that one who is out of charge never takes from a shared pool. A record is last. */
  readonly all: Part[];

  constructor(send: Send, step: Step) {
    this.send = send;
    this.step = step;
    const { entries, records } = step;
    // A journal lies beside its balance, and goes with that entry.
    const places = step.places!.slice(0, entries.length + records.length);
    this.all = groupsOf(places.keys(), (i) => places[i]).map((indexes) => ({
      place: places[indexes[0]!]!,
      entries: indexes.filter((i) => i < entries.length),
      records: indexes.filter((i) => i >= entries.length).map((i) => i - entries.length),
    }));
    const rank = (part: Part) =>
      part.records.length > 0 ? 2 : Number(entries[part.entries[0]!]!.subject === '');
    this.all.sort((a, b) => rank(a) - rank(b));
  }

  /** The index of the balance that the entry at `index` overflows into, if that lies in another place; otherwise -1. */
  farBalanceOf(index: number): number {
    const { entries, places } = this.step;
    const balance = balanceIndex(entries, entries[index]!);
    return places![balance] === places![index] ? -1 : balance;
  }

  /** A step for one place, on behalf of the whole. */
  stepIn(place: Place, transaction: Partial<Transaction>): Step {
    const step = this.step.child({ records: [], ...transaction });
    step.places = step.keys.map(() => place);
    return step;
  }

  /** A part's own step. Its record gets the payments of the parts that have run. */
  stepOf(part: Part, entries: readonly Entry[], ran: RanPart[]): Step {
    const records = part.records.map((i) => {
      const { write, ...record } = this.step.records[i]!;
      return {
        ...record,
        write: write && { ...write, text: fillPayments(write.text, this.join(ran).effects) },
      };
    });
    return this.stepIn(part.place, { entries: part.entries.map((i) => entries[i]!), records });
  }

  read(parts: Part[]): Promise<RanPart[]> {
    const readPart = async (part: Part) => {
      const entries = part.entries.map((i): Entry => ({ ...this.step.entries[i]!, op: { type: 'read' } }));
      const records = part.records.map((i) => ({ ...this.step.records[i]!, write: undefined }));
      const step = this.stepIn(part.place, { kind: 'read', entries, records });
      return { part, step, outcome: await this.send(step) };
    };
    return Promise.all(parts.map(readPart));
  }

  /** What the whole step would do to the values that all of its parts have found. */
  forecast(ran: RanPart[]): Outcome {
    const { effects, records } = this.join(ran);
    // An allowance and a balance that lie apart cannot decide together, so they are treated as those of two payers.
    const entries = this.step.entries.map((entry, i) =>
      this.farBalanceOf(i) < 0 ? entry : { ...entry, overflow: { ...entry.overflow!, hasSamePayer: false } },
    );
    return transact(this.step.child({ entries }), [...effects.map(({ stored }) => stored), ...records]);
  }

  /** Puts the parts' outcomes together, in the order of the whole step. */
  join(ran: RanPart[], status: Outcome['status'] = 'applied'): Outcome {
    const [effects, records, shortfalls]: [Effect[], StoredRecord[], Shortfall[]] = [[], [], []];
    for (const { part, outcome } of ran) {
      part.entries.forEach((index, i) => {
        const [effect, entry] = [outcome.effects[i]!, this.step.entries[index]!];
        effects[index] = effect.entry === entry ? effect : { ...effect, entry };
      });
      for (const [i, index] of part.records.entries()) records[index] = outcome.records[i]!;
      for (const { index, need } of outcome.shortfalls)
        shortfalls.push({ index: part.entries[index]!, need });
    }
    return outcomeOf(status, effects, records, shortfalls);
  }
}
