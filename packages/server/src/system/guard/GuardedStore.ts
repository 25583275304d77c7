import { RecentMap } from '../../ledger/RecentMap.ts';
import { reversal } from '../../ledger/reversal.ts';
import type { Outcome as AnyOutcome } from '../../ledger/types.ts';
import type { ChargeOutcome, ChargeStore } from '../../stores/contract.ts';
import { requestsAreIsolated } from '../../stores/queues/requestsAreIsolated.ts';
import { isUncertain, isUnsupported } from '../../stores/step/errors.ts';
import { keyOf } from '../../stores/step/keys.ts';
import { type Job, submitOf } from '../../stores/step/submit.ts';
import { type PayAtOnce, type Traits, traitsOf } from '../../stores/step/traits.ts';
import { Call } from '../Call.ts';
import type { Pool } from '../config/Pool.ts';
import type { Events } from '../Events.ts';
import type { Reporter } from '../Reporter.ts';
import { Breaker } from './Breaker.ts';
import { Deadlines, Expiring } from './Deadlines.ts';

type Outcome = AnyOutcome<Pool>;

/** What to do with a step's end. There is no outcome if the store failed, which has been reported. It may not throw. */
type Done<T> = (step: Call, outcome: Outcome | undefined, store: GuardedStore) => T | Promise<T>;

export interface GuardOptions {
  readonly reporter: Reporter;
  readonly events: Pick<Events, 'sending' | 'storeError'>;
  readonly timeoutMs: number;
  /** Whether an outage lets charges pass, so that it must be told from a flood. */
  readonly lenient: boolean;
  /** A fallback store is asked after its caller has returned, so it cannot throw to it. */
  readonly isFallback?: boolean;
  readonly now: () => number;
  /** Hears of a step that may have changed its buckets after its caller stopped waiting. */
  readonly changedLate: (step: Call) => void;
}

const NOT_ANSWERING = new Error('The store has stopped answering, so this call was not sent.');

/** A store with a deadline. A charge or grant that lands after its caller was told it failed is taken back. */
export class GuardedStore {
  readonly options: GuardOptions;
  readonly #breaker: Breaker;
  /** By the places that a call needs. The silence of one must not stop the calls that do not need it. */
  readonly #breakers = new RecentMap<Breaker>(40_000);
  /** When each bucket last had a slow answer, which tells a queue in the store from its silence. */
  readonly #slowAt = new RecentMap<number>(10_000);
  readonly #traits: Traits;
  readonly #store: ChargeStore;
  /** Absent where a call must end in its own request's context: one request's timer or `waitUntil` cannot serve another. */
  readonly #deadlines: Deadlines | undefined;

  constructor(store: ChargeStore, options: GuardOptions) {
    this.options = options;
    this.#breaker = new Breaker(options.timeoutMs);
    this.#traits = traitsOf(store);
    this.#store = store;
    this.#deadlines =
      requestsAreIsolated() || options.reporter.has('waitUntil')
        ? undefined
        : new Deadlines(options.timeoutMs, true);
  }

  breakerOf(step: Call): Breaker {
    const { placeOf } = this.#traits;
    if (placeOf === undefined) return this.#breaker;
    let places: string;
    try {
      const all = step.addresses.map((address) => placeOf(address, step));
      places = all.filter((place, i) => all.indexOf(place) === i).join('|');
    } catch {
      // The store fails the call with the same error.
      return this.#breaker;
    }
    return this.#breakers.keep(places, () => new Breaker(this.options.timeoutMs));
  }

  /** Calls `done`, once. A store that answers at once costs no promise and no timer. */
  run<T>(step: Call, done: Done<T>): T | Promise<T> {
    this.options.events.sending(step);
    const breaker = this.breakerOf(step);
    // A settlement is owed whatever the store's health, and there is at most one for each admitted charge.
    if (step.kind !== 'settle' && !breaker.admits()) return this.fail(step, NOT_ANSWERING, done);
    const submit = this.#deadlines && submitOf(this.#store);
    if (submit) return this.#await(step, breaker, done, submit);

    let answer: ChargeOutcome | Promise<ChargeOutcome>;
    try {
      answer = this.#store.apply(step);
    } catch (cause) {
      if (isUnsupported(cause) && !this.options.isFallback) throw cause;
      return this.fail(step, cause, done);
    }
    const promise = answer as Promise<Outcome> | undefined;
    if (typeof promise?.then !== 'function') return this.finish(step, breaker, answer as Outcome, done);
    return this.#await(step, breaker, done, (job) =>
      promise.then(job.resolve.bind(job), job.reject.bind(job)),
    );
  }

  /** It cannot fail or be late, so it needs no guard. */
  get payAtOnce(): PayAtOnce | undefined {
    const { shortWay } = this.#traits;
    return shortWay && shortWay.insteadOf === this.#store.apply ? shortWay.pay : undefined;
  }

  /** The outcome, or undefined if the store failed, which has been reported. */
  async ask(step: Call): Promise<Outcome | undefined> {
    return this.run(step, (_, outcome) => outcome);
  }

  finish<T>(step: Call, breaker: Breaker, outcome: Outcome | undefined, done: Done<T>): T | Promise<T> {
    breaker.answers++;
    breaker.answered();
    if (outcome?.effects?.length === step.entries.length) return done(step, outcome, this);
    return this.fail(step, new TypeError("The store's apply() must return the outcome of step.run()."), done);
  }

  fail<T>(step: Call, cause: unknown, done: Done<T>): T | Promise<T> {
    this.options.events.storeError(step, cause);
    return done(step, undefined, this);
  }

  /** Takes note of an answer that came in time, with the deadline at `expiresAt`. */
  timed(step: Call, expiresAt: number): void {
    const now = performance.now();
    if (expiresAt - now <= this.options.timeoutMs * 0.75) this.noteCrowd(step);
  }

  /** Takes note that calls are queueing for this step's buckets. */
  noteCrowd(step: Call): void {
    for (const entry of step.addresses) this.#slowAt.set(keyOf(entry), performance.now());
  }

  /** Whether the store was working through other calls on this step's buckets while it waited. */
  wasBusyWith(step: Call): boolean {
    const since = performance.now() - this.options.timeoutMs;
    return step.addresses.some((entry) => (this.#slowAt.get(keyOf(entry)) ?? -Infinity) > since);
  }

  async takeBack(step: Call, outcome: Outcome | undefined): Promise<void> {
    const { now, changedLate, events } = this.options;
    if (step.kind !== 'read') changedLate(step);
    if (!outcome?.effects) return;
    this.breakerOf(step).answered();
    try {
      const undo = reversal(step, outcome);
      if (undo)
        await this.run(new Call('settle', now(), undo.entries, step.origin, undo.records), changedLate);
      else if (outcome.ok) step.landedLate?.(outcome);
    } catch (cause) {
      events.storeError(step, cause);
    }
  }

  #await<T>(step: Call, breaker: Breaker, done: Done<T>, submit: (job: Job) => void): Promise<T> {
    const deadlines = this.#deadlines ?? new Deadlines(this.options.timeoutMs, false);
    return new Promise((answer) => {
      const job = new TimedJob(this, breaker, deadlines, step, done, answer);
      deadlines.set(job);
      submit(job);
    });
  }
}

/** A job that ends with the store's answer or at its deadline, whichever comes first. */
class TimedJob<T> extends Expiring implements Job {
  declare readonly step: Call;
  declare private readonly store: GuardedStore;
  declare private readonly breaker: Breaker;
  declare private readonly deadlines: Deadlines;
  declare private readonly done: Done<T>;
  declare private readonly answersBefore: number;
  /** Tells `waitUntil` that a late answer has been dealt with. */
  declare private dealtWith: ((work: Promise<void> | undefined) => void) | undefined;
  declare private readonly answer: (result: T | Promise<T>) => void;

  constructor(
    store: GuardedStore,
    breaker: Breaker,
    deadlines: Deadlines,
    step: Call,
    done: Done<T>,
    answer: (result: T | Promise<T>) => void,
  ) {
    super();
    this.step = step;
    this.store = store;
    this.breaker = breaker;
    this.deadlines = deadlines;
    this.done = done;
    this.answer = answer;
    this.answersBefore = this.breaker.answers;
    this.dealtWith = undefined;
  }

  resolve(outcome: Outcome): void {
    const { store, step } = this;
    if (!this.deadlines.clear(this)) return void this.dealtWith?.(store.takeBack(step, outcome));
    if (store.options.lenient) store.timed(step, this.expiresAt);
    this.answer(store.finish(step, this.breaker, outcome, this.done));
  }

  reject(error: unknown): void {
    const { store, step } = this;
    const uncertain = isUncertain(error);
    if (step.crowded && store.options.lenient && !step.abandoned) store.noteCrowd(step);
    const inquiry = uncertain
      ? error.outcome.then((outcome) => store.takeBack(step, outcome as Outcome))
      : undefined;
    if (!this.deadlines.clear(this)) return void this.dealtWith?.(inquiry);
    if (inquiry) store.options.reporter.background(inquiry);
    if (uncertain && !error.answered) this.breaker.unanswered();
    else this.breaker.answered();
    this.answer(store.fail(step, uncertain ? error.cause : error, this.done));
  }

  expire(): void {
    const { store, step } = this;
    const { reporter, timeoutMs } = store.options;
    step.abandoned = step.kind !== 'settle';
    step.crowded ||= store.wasBusyWith(step);
    if (!step.crowded && this.breaker.answers === this.answersBefore) this.breaker.unanswered();
    reporter.background(new Promise((resolve) => (this.dealtWith = resolve)));
    const what = step.crowded ? 'Other calls held the bucket for' : 'The store did not answer within';
    this.answer(store.fail(step, new Error(`${what} ${timeoutMs} ms.`), this.done));
  }
}
