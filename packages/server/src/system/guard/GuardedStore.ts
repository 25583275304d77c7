import type { ChargeOutcome, ChargeStore } from '../../stores/contract.ts';
import { requestsAreIsolated } from '../../stores/requestsAreIsolated.ts';
import type { Step } from '../../stores/Step.ts';
import { reversal } from '../../stores/settlement.ts';
import { type Job, submitOf } from '../../stores/submit.ts';
import type { Outcome } from '../../stores/types.ts';
import { isUncertain } from '../../stores/UncertainError.ts';
import type { Reporter } from '../Reporter.ts';
import { Breaker } from './Breaker.ts';
import { Deadlines, Expiring } from './Deadlines.ts';

/** What to do with a step's end. There is no outcome if the store failed, which has been reported. It may not throw. */
type Done<S extends Step, T> = (step: S, outcome: Outcome | undefined, store: GuardedStore) => T | Promise<T>;

export interface GuardOptions {
  readonly reporter: Reporter;
  readonly timeoutMs: number;
  readonly now: () => number;
  /** Hears of a step that may have changed its buckets after its caller stopped waiting. */
  readonly changedLate: (step: Step) => void;
}

const NOT_ANSWERING = new Error('The store has stopped answering, so this call was not sent.');

/** A store with a deadline. A charge or grant that lands after its caller was told it failed is taken back. */
export class GuardedStore {
  readonly options: GuardOptions;
  readonly breaker: Breaker;
  readonly #store: ChargeStore;
  /** Absent where one request's timer cannot serve another. */
  readonly #deadlines: Deadlines | undefined;

  constructor(store: ChargeStore, options: GuardOptions) {
    this.options = options;
    this.breaker = new Breaker(options.timeoutMs);
    this.#store = store;
    this.#deadlines = requestsAreIsolated() ? undefined : new Deadlines(options.timeoutMs, true);
  }

  /** Calls `done`, once. A store that answers at once costs no promise and no timer. */
  run<S extends Step, T>(step: S, done: Done<S, T>): T | Promise<T> {
    this.options.reporter.sending(step);
    // A settlement is owed whatever the store's health, and there is at most one for each admitted charge.
    if (step.kind !== 'settle' && !this.breaker.admits()) return this.fail(step, NOT_ANSWERING, done);
    const submit = submitOf(this.#store);
    if (submit) return this.#await(step, done, submit);

    let answer: ChargeOutcome | Promise<ChargeOutcome>;
    try {
      answer = this.#store.apply(step);
    } catch (cause) {
      return this.fail(step, cause, done);
    }
    const promise = answer as Promise<Outcome> | undefined;
    if (typeof promise?.then !== 'function') return this.finish(step, answer as Outcome, done);
    return this.#await(step, done, (job) => promise.then(job.resolve.bind(job), job.reject.bind(job)));
  }

  finish<S extends Step, T>(step: S, outcome: Outcome | undefined, done: Done<S, T>): T | Promise<T> {
    this.breaker.answered();
    if (outcome?.buckets?.length === step.entries.length) return done(step, outcome, this);
    return this.fail(step, new TypeError("The store's apply() must return the outcome of step.run()."), done);
  }

  fail<S extends Step, T>(step: S, cause: unknown, done: Done<S, T>): T | Promise<T> {
    this.options.reporter.storeError(step, cause);
    return done(step, undefined, this);
  }

  takeBack(step: Step, outcome: Outcome | undefined): void {
    const { now, changedLate, reporter } = this.options;
    if (step.kind !== 'read') changedLate(step);
    if (!outcome?.buckets) return;
    this.breaker.answered();
    try {
      const undo = reversal(step, outcome, now());
      if (undo) void this.run(undo, changedLate);
    } catch (cause) {
      reporter.storeError(step, cause);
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
  }

  resolve(outcome: Outcome): void {
    const { store, step } = this;
    if (this.deadlines.clear(this)) this.answer(store.finish(step, outcome, this.done));
    else store.takeBack(step, outcome);
  }

  reject(error: unknown): void {
    const { store, step } = this;
    const uncertain = isUncertain(error);
    if (uncertain) void error.outcome.then((outcome) => store.takeBack(step, outcome));
    if (!this.deadlines.clear(this)) return;
    if (uncertain) store.breaker.unanswered();
    else store.breaker.answered();
    this.answer(store.fail(step, uncertain ? error.cause : error, this.done));
  }

  expire(): void {
    const { store, step } = this;
    step.abandoned = step.kind !== 'settle';
    store.breaker.unanswered();
    const cause = new Error(`The store did not answer within ${store.options.timeoutMs} ms.`);
    this.answer(store.fail(step, cause, this.done));
  }
}
