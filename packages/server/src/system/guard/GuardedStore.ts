import { RecentMap } from '../../ledger/RecentMap.ts';
import type { ChargeOutcome, ChargeStore } from '../../stores/contract.ts';
import { requestsAreIsolated } from '../../stores/queues/requestsAreIsolated.ts';
import { bucketKey } from '../../stores/step/keys.ts';
import type { Step } from '../../stores/step/Step.ts';
import { reversal } from '../../stores/step/settlement.ts';
import { type Job, submitOf } from '../../stores/step/submit.ts';
import { traitsOf } from '../../stores/step/traits.ts';
import type { Outcome } from '../../stores/step/types.ts';
import { isUncertain } from '../../stores/step/UncertainError.ts';
import { isUnsupported } from '../../stores/step/UnsupportedError.ts';
import type { Events } from '../Events.ts';
import type { Reporter } from '../Reporter.ts';
import { Breaker } from './Breaker.ts';
import { Deadlines, Expiring } from './Deadlines.ts';

/** What to do with a step's end. There is no outcome if the store failed, which has been reported. It may not throw. */
type Done<S extends Step, T> = (step: S, outcome: Outcome | undefined, store: GuardedStore) => T | Promise<T>;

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
  readonly changedLate: (step: Step) => void;
}

const NOT_ANSWERING = new Error('The store has stopped answering, so this call was not sent.');

/** A store with a deadline. A charge or grant that lands after its caller was told it failed is taken back. */
export class GuardedStore {
  readonly options: GuardOptions;
  readonly #breaker: Breaker;
  /** The silence of a far region must not stop the calls that do not need it. */
  readonly #far: { breaker: Breaker; needs(step: Step): boolean } | undefined;
  /** When each bucket last had a slow answer, which tells a queue in the store from its silence. */
  readonly #slowAt = new RecentMap<number>(10_000);
  readonly #store: ChargeStore;
  /** Absent where one request's timer cannot serve another. */
  readonly #deadlines: Deadlines | undefined;

  constructor(store: ChargeStore, options: GuardOptions) {
    this.options = options;
    this.#breaker = new Breaker(options.timeoutMs);
    const { isFar } = traitsOf(store);
    this.#far = isFar && { breaker: new Breaker(options.timeoutMs), needs: isFar };
    this.#store = store;
    this.#deadlines = requestsAreIsolated() ? undefined : new Deadlines(options.timeoutMs, true);
  }

  breakerOf(step: Step): Breaker {
    return this.#far?.needs(step) ? this.#far.breaker : this.#breaker;
  }

  /** Calls `done`, once. A store that answers at once costs no promise and no timer. */
  run<S extends Step, T>(step: S, done: Done<S, T>): T | Promise<T> {
    this.options.events.sending(step);
    // A settlement is owed whatever the store's health, and there is at most one for each admitted charge.
    if (step.kind !== 'settle' && !this.breakerOf(step).admits()) return this.fail(step, NOT_ANSWERING, done);
    const submit = submitOf(this.#store);
    if (submit) return this.#await(step, done, submit);

    let answer: ChargeOutcome | Promise<ChargeOutcome>;
    try {
      answer = this.#store.apply(step);
    } catch (cause) {
      if (isUnsupported(cause) && !this.options.isFallback) throw cause;
      return this.fail(step, cause, done);
    }
    const promise = answer as Promise<Outcome> | undefined;
    if (typeof promise?.then !== 'function') return this.finish(step, answer as Outcome, done);
    return this.#await(step, done, (job) => promise.then(job.resolve.bind(job), job.reject.bind(job)));
  }

  /** The outcome, or undefined if the store failed, which has been reported. */
  async ask(step: Step): Promise<Outcome | undefined> {
    return this.run(step, (_, outcome) => outcome);
  }

  finish<S extends Step, T>(step: S, outcome: Outcome | undefined, done: Done<S, T>): T | Promise<T> {
    const breaker = this.breakerOf(step);
    breaker.answers++;
    breaker.answered();
    if (outcome?.buckets?.length === step.entries.length) return done(step, outcome, this);
    return this.fail(step, new TypeError("The store's apply() must return the outcome of step.run()."), done);
  }

  fail<S extends Step, T>(step: S, cause: unknown, done: Done<S, T>): T | Promise<T> {
    this.options.events.storeError(step, cause);
    return done(step, undefined, this);
  }

  /** Takes note of an answer that came in time, with the deadline at `expiresAt`. */
  timed(step: Step, expiresAt: number): void {
    const now = performance.now();
    if (expiresAt - now > this.options.timeoutMs * 0.75) return;
    for (const entry of step.entries) this.#slowAt.set(bucketKey(entry), now);
  }

  /** Whether the store was working through other calls on this step's buckets while it waited. */
  wasBusyWith(step: Step): boolean {
    const since = performance.now() - this.options.timeoutMs;
    return step.entries.some((entry) => (this.#slowAt.get(bucketKey(entry)) ?? -Infinity) > since);
  }

  async takeBack(step: Step, outcome: Outcome | undefined): Promise<void> {
    const { now, changedLate, events } = this.options;
    if (step.kind !== 'read') changedLate(step);
    if (!outcome?.buckets) return;
    this.breakerOf(step).answered();
    try {
      const undo = reversal(step, outcome, now());
      if (undo) await this.run(undo, changedLate);
      else if (outcome.ok) step.landedLate?.(outcome);
    } catch (cause) {
      events.storeError(step, cause);
    }
  }

  #await<S extends Step, T>(step: S, done: Done<S, T>, submit: (job: Job) => void): Promise<T> {
    const deadlines = this.#deadlines ?? new Deadlines(this.options.timeoutMs, false);
    return new Promise((answer) => {
      const job = new TimedJob(this, deadlines, step, done, answer);
      deadlines.set(job);
      submit(job);
    });
  }
}

/** A job that ends with the store's answer or at its deadline, whichever comes first. */
class TimedJob<S extends Step, T> extends Expiring implements Job {
  declare readonly step: S;
  declare private readonly store: GuardedStore;
  declare private readonly deadlines: Deadlines;
  declare private readonly done: Done<S, T>;
  declare private readonly answersBefore: number;
  /** Tells `waitUntil` that a late answer has been dealt with. */
  declare private dealtWith: ((work: Promise<void> | undefined) => void) | undefined;
  declare private readonly answer: (result: T | Promise<T>) => void;

  constructor(
    store: GuardedStore,
    deadlines: Deadlines,
    step: S,
    done: Done<S, T>,
    answer: (result: T | Promise<T>) => void,
  ) {
    super();
    this.step = step;
    this.store = store;
    this.deadlines = deadlines;
    this.done = done;
    this.answer = answer;
    this.answersBefore = store.breakerOf(step).answers;
    this.dealtWith = undefined;
  }

  resolve(outcome: Outcome): void {
    const { store, step } = this;
    if (!this.deadlines.clear(this)) return void this.dealtWith?.(store.takeBack(step, outcome));
    if (store.options.lenient) store.timed(step, this.expiresAt);
    this.answer(store.finish(step, outcome, this.done));
  }

  reject(error: unknown): void {
    const { store, step } = this;
    const uncertain = isUncertain(error);
    const inquiry = uncertain ? error.outcome.then((outcome) => store.takeBack(step, outcome)) : undefined;
    if (!this.deadlines.clear(this)) return void this.dealtWith?.(inquiry);
    if (inquiry) store.options.reporter.background(inquiry);
    if (uncertain && !error.answered) store.breakerOf(step).unanswered();
    else store.breakerOf(step).answered();
    this.answer(store.fail(step, uncertain ? error.cause : error, this.done));
  }

  expire(): void {
    const { store, step } = this;
    const { reporter, timeoutMs } = store.options;
    step.abandoned = step.kind !== 'settle';
    step.crowded ||= store.wasBusyWith(step);
    if (!step.crowded && store.breakerOf(step).answers === this.answersBefore)
      store.breakerOf(step).unanswered();
    reporter.background(new Promise((resolve) => (this.dealtWith = resolve)));
    const what = step.crowded ? 'Other calls held the bucket for' : 'The store did not answer within';
    this.answer(store.fail(step, new Error(`${what} ${timeoutMs} ms.`), this.done));
  }
}
