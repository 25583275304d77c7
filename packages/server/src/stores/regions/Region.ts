import { type Change, Changes } from '../places/Changes.ts';
import { isDamaged } from '../step/batch.ts';
import { bucketKey } from '../step/keys.ts';
import { recordEntry } from '../step/record.ts';
import { Step } from '../step/Step.ts';
import type { Submit } from '../step/submit.ts';
import type { Entry, Outcome, StoredPool } from '../step/types.ts';
import { isUncertain } from '../step/UncertainError.ts';

/** A round sends up to this many lanes at once, each with this many buckets. */
const [LANES, BUCKETS] = [16, 250];
const DEADLINE_MS = 5000;
const MAX_RETRY_MS = 2000;
/** A round that takes this long belonged to a request that was cancelled. */
const LOST_MS = 30_000;
/** How long a region remembers what it was sent, and so how late a repeat is still recognised. */
const REMEMBER_MS = 7 * 86_400_000;

/** One step on its way. It keeps its number until the region has answered, so that it counts once. */
interface Parcel {
  readonly kind: Change[0];
  readonly entries: Entry[];
  number?: number;
}

/** One region's Redis, and what this process owes it. */
export class Region {
  readonly name: string;
  readonly submit: Submit;
  readonly #maxOwed: number;
  readonly #owed = new Map<string, Changes>();
  /** The parcels of the present round. Those of one lane go in order, under one record. */
  #lanes: Parcel[][] = [];
  #sender: string | undefined;
  #parcels = 0;
  /** The system's time at the last change. A step that is dated too early is still right. */
  #now = 0;
  #round: Promise<void> | undefined;
  /** The round that will take what is added now. */
  #next: { done: Promise<void>; lostAt: number } | undefined;
  #failures = 0;
  #retry: { at: number; timer: ReturnType<typeof setTimeout> } | undefined;
  #lost = 0;

  constructor(name: string, submit: Submit, maxOwed: number) {
    this.name = name;
    this.submit = submit;
    this.#maxOwed = maxOwed;
  }

  /** Sends what a step wrote elsewhere, in the background. */
  tell(step: Step, outcome: Outcome, indexes: number[]): void {
    const { reporter } = step.entries[0]!.pool;
    // What an owner did by hand has room of its own.
    const room = this.#maxOwed * (step.kind === 'charge' || step.kind === 'settle' ? 1 : 2);
    this.#now = step.now;
    for (const index of indexes) {
      const entry = step.entries[index]!;
      const key = bucketKey(entry);
      if (!this.#owed.has(key) && this.#owed.size < room) this.#owed.set(key, new Changes(entry));
      if (this.#owed.has(key)) this.#owed.get(key)!.add(step, outcome, index);
      else
        reporter.failure(
          `Region "${this.name}" is too far behind`,
          `${++this.#lost} changes are lost to it so far.`,
        );
    }
    this.#sendSoon(reporter);
  }

  #sendSoon(reporter: StoredPool['reporter']): void {
    const time = performance.now();
    if (this.#retry && time < this.#retry.at) return;
    if (this.#next && time > this.#next.lostAt) this.#next = this.#round = undefined;
    if (!this.#next) {
      const done = Promise.resolve(this.#round).then(() => {
        if (this.#next?.done === done) this.#next = undefined;
        this.#round = this.#sendRounds(reporter);
        return this.#round;
      });
      this.#next = { done, lostAt: time + LOST_MS };
    }
    reporter.background(this.#next.done);
  }

  /** Sends until nothing is owed, a later round is waiting to take over, or the region fails. It never rejects. */
  async #sendRounds(reporter: StoredPool['reporter']): Promise<void> {
    while (!this.#next && (this.#lanes.length > 0 || this.#owed.size > 0)) {
      if (this.#lanes.length === 0) this.#lanes = this.#pack();
      const lanes = this.#lanes;
      const results = await Promise.allSettled(lanes.map((parcels, lane) => this.#sendLane(parcels, lane)));
      const failed = results.find((result) => result.status === 'rejected');
      if (failed) return this.#retryLater(reporter, failed.reason);
      if (this.#lanes === lanes) this.#lanes = [];
      this.#failures = 0;
    }
  }

  #retryLater(reporter: StoredPool['reporter'], cause: unknown): void {
    reporter.failure(
      `Region "${this.name}" is away, and will be told later`,
      isUncertain(cause) ? cause.cause : cause,
    );
    const pause = Math.min(50 * 2 ** this.#failures++, MAX_RETRY_MS);
    clearTimeout(this.#retry?.timer);
    const timer = setTimeout(() => {
      this.#retry = undefined;
      this.#sendSoon(reporter);
    }, pause);
    timer.unref?.();
    this.#retry = { at: performance.now() + pause, timer };
  }

  /** Takes the oldest changes. A step holds a bucket once, so a bucket's second part goes in a later parcel. */
  #pack(): Parcel[][] {
    const lanes: Record<Change[0], Entry[][]>[] = [];
    let count = 0;
    for (const [key, changes] of this.#owed) {
      if (count === LANES * BUCKETS) break;
      if (count++ % BUCKETS === 0) lanes.push({ override: [], topOff: [], settle: [] });
      const parts = { override: 0, topOff: 0, settle: 0 };
      for (const [kind, entry] of changes.list(this.#now)) {
        const steps = lanes.at(-1)![kind];
        if (steps.length === parts[kind]) steps.push([]);
        steps[parts[kind]++]!.push(entry);
      }
      this.#owed.delete(key);
    }
    return lanes.map((lane) =>
      (['override', 'topOff', 'settle'] as const).flatMap((kind) =>
        lane[kind].map((entries) => ({ kind, entries })),
      ),
    );
  }

  async #sendLane(parcels: Parcel[], lane: number): Promise<void> {
    for (let parcel = parcels[0]; parcel; parcel = parcels[0]) {
      const { kind, entries } = parcel;
      let instead: Parcel[] = [];
      try {
        await this.#send(parcel, lane);
      } catch (cause) {
        if (!isDamaged(cause)) throw cause;
        // One damaged value must not hold up the other buckets.
        if (entries.length > 1) instead = entries.map((entry) => ({ kind, entries: [entry] }));
        else entries[0]!.pool.reporter.failure(`Region "${this.name}" missed a change`, cause);
      }
      if (parcels[0] === parcel) parcels.splice(0, 1, ...instead);
    }
  }

  #send(parcel: Parcel, lane: number): Promise<Outcome> {
    this.#sender ??= crypto.randomUUID();
    parcel.number ??= ++this.#parcels;
    const { kind, entries, number } = parcel;
    const record = recordEntry({ pool: entries[0]!.pool, subject: `region:${this.#sender}` }, `lane:${lane}`);
    // It runs only on a record whose version is below its number, and raises it to that.
    const step = new Step(kind, this.#now, [
      ...entries,
      { ...record, credit: number - 1, chargedAt: this.#now + REMEMBER_MS },
    ]);
    let timer: ReturnType<typeof setTimeout>;
    return new Promise<Outcome>((resolve, reject) => {
      timer = setTimeout(reject, DEADLINE_MS, new Error(`No answer within ${DEADLINE_MS} ms.`));
      this.submit({ step, resolve, reject });
    }).finally(() => clearTimeout(timer));
  }
}
