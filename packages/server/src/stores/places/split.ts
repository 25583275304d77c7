import type { Bucket } from '../../ledger/types.ts';
import { amountOf, isRecord, paymentOf, paymentText } from '../step/payment.ts';
import { Step } from '../step/Step.ts';
import { reversal } from '../step/settlement.ts';
import type { Submit } from '../step/submit.ts';
import { isWritten, overflowIndex, transact } from '../step/transact.ts';
import type { Entry, Outcome } from '../step/types.ts';
import { isUncertain, UncertainError } from '../step/UncertainError.ts';

type Apply = (step: Step) => Promise<Outcome>;

/** How often a charge starts again because others changed its buckets between its read and its writes. */
const MAX_ATTEMPTS = 50;
/** Long enough for a concurrent repeat, which may be holding what this call was refused, to write its record. */
const REPEAT_MS = 25;

/** A store made of places that cannot commit together, such as the slots of a Cluster. `submitAt` serves one place. */
export function splitting<Place>(
  placeOf: (entry: Entry, step: Step) => Place,
  submitAt: (place: Place) => Submit,
): Submit {
  return (job) => {
    const { step } = job;
    let places: Place[];
    try {
      places = step.entries.map((entry) => placeOf(entry, step));
    } catch (error) {
      return job.reject(error);
    }
    if (places.every((place) => place === places[0])) return submitAt(places[0]!)(job);
    const parts = [...new Set(places)].map((place) => ({
      indexes: places.flatMap((other, i) => (other === place ? i : [])),
      apply: (part: Step) =>
        new Promise<Outcome>((resolve, reject) => submitAt(place)({ step: part, resolve, reject })),
    }));
    new Split(step, parts).run().then(
      (outcome) => job.resolve(outcome),
      (cause) => job.reject(cause),
    );
  };
}

interface Part {
  /** Its entries' places in the whole step. */
  readonly indexes: number[];
  readonly apply: Apply;
}

/** A part that has run. */
type Done = Part & { step: Step; outcome: Outcome };

/**
 * One step over several places. A charge takes one part after another, and gives all back if one is refused or fails.
 * In between it holds too much, never too little. Its record is written last, so a repeat that finds one has paid in full.
 */
class Split {
  readonly #step: Step;
  readonly #parts: Part[];
  readonly #hasRecord: boolean;
  /** Whether a pool and its balance lie apart, so that a read must tell who pays what. */
  readonly #overflowCrosses: boolean;

  constructor(step: Step, parts: Part[]) {
    const { entries } = step;
    // A subject's own pools go first, so that a subject who is out of charge cannot hold a shared pool.
    const rank = ({ indexes }: Part) =>
      isRecord(entries[indexes.at(-1)!]!) ? 2 : Number(entries[indexes[0]!]!.subject === '');
    this.#step = step;
    this.#parts = parts.sort((a, b) => rank(a) - rank(b));
    this.#hasRecord = isRecord(entries.at(-1)!);
    this.#overflowCrosses = parts.some(({ indexes }) =>
      indexes.some(
        (i) => entries[i]!.overflow !== undefined && !indexes.includes(overflowIndex(step, entries[i]!)),
      ),
    );
  }

  run(): Promise<Outcome> {
    const { kind } = this.#step;
    if (kind === 'read') return this.#read(this.#parts).then((done) => this.#joined(done));
    return kind === 'charge' || kind === 'grant' ? this.#charge() : this.#settle();
  }

  async #charge(): Promise<Outcome> {
    if (!this.#hasRecord && !this.#overflowCrosses) return this.#inTurn(this.#step.entries);
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const forecast = await this.#forecast();
      const outcome = forecast.ok ? await this.#inTurn(this.#resolved(forecast)) : forecast;
      if (outcome.ok || outcome.stale || (!forecast.ok && (attempt > 0 || !this.#hasRecord))) return outcome;
      if (this.#hasRecord)
        await new Promise((resolve) => setTimeout(resolve, REPEAT_MS * (0.5 + Math.random())));
    }
    this.#step.markCrowded();
    throw new Error('Too many concurrent charges on one bucket.');
  }

  async #inTurn(entries: readonly Entry[]): Promise<Outcome> {
    const done: Done[] = [];
    for (const part of this.#parts) {
      const step = this.#partOf(part, entries, done);
      try {
        if (this.#step.abandoned) throw new Error('The call was given up between two of its parts.');
        done.push({ ...part, step, outcome: await part.apply(step) });
      } catch (error) {
        const late = isUncertain(error) ? error.outcome : Promise.resolve(undefined);
        if (isRecord(step.entries.at(-1)!) && isUncertain(error)) {
          // If the record turns out to be written, the charge is whole, and the system decides what becomes of it.
          const whole = late.then(async (outcome) =>
            outcome?.ok
              ? this.#joined([...done, { ...part, step, outcome }])
              : void (await ending(this.#giveBack(done))),
          );
          throw new UncertainError(error.cause, whole, error.answered);
        }
        const undoing = Promise.all([
          this.#giveBack(done),
          late.then((outcome) => outcome && this.#giveBack([{ ...part, step, outcome }])),
        ]);
        if (!isUncertain(error)) await undoing.catch(() => {});
        throw ofTheWhole(error, undoing);
      }
      if (!done.at(-1)!.outcome.ok) return this.#refused(done);
    }
    return this.#joined(done);
  }

  /** The refusal must name the longest wait, so the parts that were not reached are read. */
  async #refused(done: Done[]): Promise<Outcome> {
    const [unreached] = await Promise.all([this.#read(this.#parts.slice(done.length)), this.#giveBack(done)]);
    const before = done.map((part) => {
      const { step, outcome } = part;
      const buckets = outcome.buckets.map((bucket, i) =>
        isWritten(step, outcome, i)
          ? { ...bucket, spent: bucket.spent - amountOf(step, outcome, i) + step.entries[i]!.credit }
          : bucket,
      );
      return { ...part, outcome: { ...outcome, buckets } };
    });
    // If overflow would now cover it, the outcome says ok though nothing was taken. It is not, and goes round again.
    return { ...transact(this.#step, this.#joined([...before, ...unreached]).buckets), ok: false };
  }

  /** A record goes first here: only the call that has turned it may settle the rest. */
  async #settle(): Promise<Outcome> {
    // A settlement is owed even if nothing can be read. Its extra amounts then stay with their pools.
    const forecast = this.#overflowCrosses ? await this.#forecast().catch(() => undefined) : undefined;
    const entries = this.#resolved(forecast);
    const run = async (part: Part): Promise<Done> => {
      const step = this.#partOf(part, entries, []);
      return { ...part, step, outcome: await part.apply(step) };
    };
    const others = this.#hasRecord ? this.#parts.slice(0, -1) : this.#parts;
    const runOthers = () =>
      Promise.all(others.map(run)).catch((error) => Promise.reject(ofTheWhole(error, Object(error).outcome)));
    if (!this.#hasRecord) return this.#joined(await runOthers());

    const first = await run(this.#parts.at(-1)!).catch((error) => {
      throw ofTheWhole(
        error,
        isUncertain(error) ? error.outcome.then((late) => (late?.ok ? runOthers() : undefined)) : undefined,
      );
    });
    if (first.outcome.ok) return this.#joined([first, ...(await runOthers())]);
    return { ...this.#joined([first, ...(await this.#read(others))]), ok: false, stale: true };
  }

  /** What the step would do to the buckets as they are now. */
  async #forecast(): Promise<Outcome> {
    return transact(this.#step, this.#joined(await this.#read(this.#parts)).buckets);
  }

  /** The entries with overflow already moved, where the parts cannot move it themselves. */
  #resolved(forecast: Outcome | undefined): readonly Entry[] {
    const { entries } = this.#step;
    if (!this.#overflowCrosses) return entries;
    return entries.map((entry, i) => ({
      ...entry,
      amount: forecast?.amounts?.[i] ?? entry.amount,
      overflow: undefined,
      wary: false,
    }));
  }

  #read(parts: Part[]): Promise<Done[]> {
    const { now, entries } = this.#step;
    return Promise.all(
      parts.map(async (part) => {
        const step = new Step(
          'read',
          now,
          part.indexes.map((i) => entries[i]!),
        );
        return { ...part, step, outcome: await part.apply(step) };
      }),
    ).catch((error) => Promise.reject(ofTheWhole(error)));
  }

  #partOf({ indexes }: Part, entries: readonly Entry[], done: Done[]): Step {
    const own = indexes.map((i) => entries[i]!);
    const last = own.at(-1)!;
    if (isRecord(last)) {
      // The payments of the other parts are known by now.
      let next = -1;
      const text = (last.text ?? '').replaceAll('$', () => {
        next++;
        const part = done.find((other) => other.indexes.includes(next));
        return part ? paymentText(paymentOf(part.step, part.outcome, part.indexes.indexOf(next))) : '$';
      });
      own[own.length - 1] = { ...last, text };
    }
    const step = new Step(this.#step.kind, this.#step.now, own);
    step.whole = this.#step;
    return step;
  }

  async #giveBack(done: Done[]): Promise<void> {
    const undo = ({ step, outcome, apply }: Done) => {
      const reverse = reversal(step, outcome, step.now);
      return (
        reverse && apply(reverse).catch((error) => Promise.reject(ofTheWhole(error, Object(error).outcome)))
      );
    };
    await Promise.all(done.map(undo));
  }

  /** One outcome, in the order of the step's entries. */
  #joined(done: Done[]): Outcome {
    const buckets: Bucket[] = [];
    const amounts: number[] = [];
    const short: number[] = [];
    for (const { indexes, step, outcome } of done) {
      indexes.forEach((index, i) => {
        buckets[index] = outcome.buckets[i]!;
        amounts[index] = amountOf(step, outcome, i);
        if (outcome.short?.includes(i)) short.push(index);
      });
    }
    return { ok: true, buckets, short: short.length > 0 ? short : undefined, amounts };
  }
}

/** A part's late outcome is dealt with here, by `work`. The system must not take it for that of the whole step. */
function ofTheWhole(error: unknown, work?: Promise<unknown>): unknown {
  return isUncertain(error) ? new UncertainError(error.cause, ending(work), error.answered) : error;
}

/** Resolves when the work has ended, or failed and been asked after. */
function ending(work: Promise<unknown> | undefined): Promise<undefined> {
  return Promise.resolve(work).then(
    () => undefined,
    (error) => (isUncertain(error) ? ending(error.outcome) : undefined),
  );
}
