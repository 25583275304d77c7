import type { ChargeOutcome, ChargeStore } from '../../stores/contract.ts';
import { requestsAreIsolated } from '../../stores/requestsAreIsolated.ts';
import type { Step } from '../../stores/Step.ts';
import { reversal } from '../../stores/settlement.ts';
import { type Job, submitOf } from '../../stores/submit.ts';
import type { Outcome } from '../../stores/types.ts';
import { isUncertain } from '../../stores/UncertainError.ts';
import { Breaker } from './Breaker.ts';
import { Deadlines, Expiring } from './Deadlines.ts';

/** What to do with a step's end. Neither method may throw. */
export interface Handler<S extends Step, T> {
  answered(step: S, outcome: Outcome, store: GuardedStore): T;
  failed(step: S, cause: unknown, store: GuardedStore): T | Promise<T>;
}

export interface GuardOptions {
  readonly timeoutMs: number;
  readonly now: () => number;
  /** Hears of a step that may have changed its buckets after its caller stopped waiting. */
  readonly changedLate: (step: Step) => void;
  /** Hears when a step that landed too late could not be taken back. */
  readonly reversalFailed: (step: Step, cause: unknown) => void;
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

  /** Calls one of the handler's methods, once. A store that answers at once costs no promise and no timer. */
  run<S extends Step, T>(step: S, handler: Handler<S, T>): T | Promise<T> {
    // A settlement is owed whatever the store's health, and there is at most one for each admitted charge.
    if (step.kind !== 'settle' && !this.breaker.admits()) return handler.failed(step, NOT_ANSWERING, this);
    const submit = submitOf(this.#store);
    if (submit) return this.#await(step, handler, submit);

    let answer: ChargeOutcome | Promise<ChargeOutcome>;
    try {
      answer = this.#store.apply(step);
    } catch (cause) {
      return handler.failed(step, cause, this);
    }
    const promise = answer as Promise<Outcome> | undefined;
    if (typeof promise?.then !== 'function') return this.finish(step, answer as Outcome, handler);
    return this.#await(step, handler, (job) => promise.then(job.resolve.bind(job), job.reject.bind(job)));
  }

  finish<S extends Step, T>(step: S, outcome: Outcome | undefined, handler: Handler<S, T>): T | Promise<T> {
    this.breaker.answered();
    if (outcome?.buckets?.length === step.entries.length) return handler.answered(step, outcome, this);
    return handler.failed(
      step,
      new TypeError("The store's apply() must return the outcome of step.run()."),
      this,
    );
  }

  takeBack(step: Step, outcome: Outcome | undefined): void {
    const { now, changedLate, reversalFailed } = this.options;
    if (step.kind !== 'read') changedLate(step);
    if (!outcome?.buckets) return;
    this.breaker.answered();
    try {
      const undo = reversal(step, outcome, now());
      if (undo) void this.run(undo, { answered: changedLate, failed: reversalFailed });
    } catch (cause) {
      reversalFailed(step, cause);
    }
  }

  #await<S extends Step, T>(step: S, handler: Handler<S, T>, submit: (job: Job) => void): Promise<T> {
    const deadlines = this.#deadlines ?? new Deadlines(this.options.timeoutMs, false);
    return new Promise((answer) => {
      const race = new Race(this, deadlines, step, handler, answer);
      deadlines.set(race);
      submit(race);
    });
  }
}

/** The race between a store's answer and the deadline. */
class Race<S extends Step, T> extends Expiring implements Job {
  declare readonly step: S;
  declare private readonly store: GuardedStore;
  declare private readonly deadlines: Deadlines;
  declare private readonly handler: Handler<S, T>;
  declare private readonly answer: (result: T | Promise<T>) => void;

  constructor(
    store: GuardedStore,
    deadlines: Deadlines,
    step: S,
    handler: Handler<S, T>,
    answer: (result: T | Promise<T>) => void,
  ) {
    super();
    this.step = step;
    this.store = store;
    this.deadlines = deadlines;
    this.handler = handler;
    this.answer = answer;
  }

  resolve(outcome: Outcome): void {
    const { store, step } = this;
    if (this.deadlines.clear(this)) this.answer(store.finish(step, outcome, this.handler));
    else store.takeBack(step, outcome);
  }

  reject(error: unknown): void {
    const { store, step } = this;
    const uncertain = isUncertain(error);
    if (uncertain) void error.outcome.then((outcome) => store.takeBack(step, outcome));
    if (!this.deadlines.clear(this)) return;
    if (uncertain) store.breaker.unanswered();
    else store.breaker.answered();
    this.answer(this.handler.failed(step, uncertain ? error.cause : error, store));
  }

  expire(): void {
    const { store, step } = this;
    step.abandoned = step.kind !== 'settle';
    store.breaker.unanswered();
    const cause = new Error(`The store did not answer within ${store.options.timeoutMs} ms.`);
    this.answer(this.handler.failed(step, cause, store));
  }
}
