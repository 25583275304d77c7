import type { ChargeOutcome, ChargeStore } from '../store/contract.ts';
import { requestsAreIsolated } from '../store/requestsAreIsolated.ts';
import type { Step } from '../store/Step.ts';
import { reversal } from '../store/settlement.ts';
import type { Outcome } from '../store/types.ts';
import { isUncertain } from '../store/UncertainError.ts';
import { Breaker } from './Breaker.ts';
import { Deadlines } from './Deadlines.ts';

/** What to do with a step's end. Neither method may throw; `failed` may return a rejected promise. */
export interface Handler<S extends Step, T> {
  answered(step: S, outcome: Outcome, store: GuardedStore): T;
  failed(step: S, cause: unknown, store: GuardedStore): T | Promise<T>;
}

export interface GuardOptions {
  readonly timeoutMs: number;
  readonly now: () => number;
  /** Hears when a step that landed too late could not be taken back. */
  readonly reversalFailed: (step: Step, cause: unknown) => void;
}

const NOT_ANSWERING = new Error('The store has stopped answering, so this call was not sent.');

/** A store with a deadline. A charge or grant that lands after its caller was told it failed is taken back. */
export class GuardedStore {
  readonly #store: ChargeStore;
  readonly #options: GuardOptions;
  readonly #breaker: Breaker;
  /** Absent where one request's timer cannot serve another. */
  readonly #deadlines: Deadlines | undefined;

  constructor(store: ChargeStore, options: GuardOptions) {
    this.#store = store;
    this.#options = options;
    this.#breaker = new Breaker(options.timeoutMs);
    this.#deadlines = requestsAreIsolated() ? undefined : new Deadlines(options.timeoutMs);
  }

  /** Calls one of the handler's methods, once. A store that answers at once costs no promise and no timer. */
  run<S extends Step, T>(step: S, handler: Handler<S, T>): T | Promise<T> {
    // A settlement is owed whatever the store's health, and there is at most one for each admitted charge.
    if (step.kind !== 'settle' && !this.#breaker.admits()) return handler.failed(step, NOT_ANSWERING, this);
    let answer: ChargeOutcome | Promise<ChargeOutcome>;
    try {
      answer = this.#store.apply(step);
    } catch (cause) {
      return handler.failed(step, cause, this);
    }
    if (typeof (answer as Promise<ChargeOutcome> | undefined)?.then !== 'function') {
      return this.#finish(step, answer as Outcome, handler);
    }
    return this.#await(step, answer as Promise<Outcome>, handler);
  }

  #await<S extends Step, T>(step: S, answer: Promise<Outcome>, handler: Handler<S, T>): Promise<T> {
    const { timeoutMs } = this.#options;
    const deadlines = this.#deadlines ?? new Deadlines(timeoutMs);
    return new Promise((resolve) => {
      const deadline = deadlines.set(() => {
        step.abandoned = step.kind !== 'settle';
        this.#breaker.unanswered();
        resolve(handler.failed(step, new Error(`The store did not answer within ${timeoutMs} ms.`), this));
      });
      answer.then(
        (outcome) => {
          if (deadlines.clear(deadline)) resolve(this.#finish(step, outcome, handler));
          else this.#takeBack(step, outcome);
        },
        (error) => {
          const uncertain = isUncertain(error);
          if (uncertain) void error.outcome.then((outcome) => this.#takeBack(step, outcome));
          if (!deadlines.clear(deadline)) return;
          if (uncertain) this.#breaker.unanswered();
          else this.#breaker.answered();
          resolve(handler.failed(step, uncertain ? error.cause : error, this));
        },
      );
    });
  }

  #finish<S extends Step, T>(step: S, outcome: Outcome | undefined, handler: Handler<S, T>): T | Promise<T> {
    this.#breaker.answered();
    if (outcome?.buckets?.length === step.entries.length) return handler.answered(step, outcome, this);
    return handler.failed(
      step,
      new TypeError("The store's apply() must return the outcome of step.run()."),
      this,
    );
  }

  #takeBack(step: Step, outcome: Outcome | undefined): void {
    if (!outcome?.buckets) return;
    this.#breaker.answered();
    try {
      const undo = reversal(step, outcome, this.#options.now());
      if (undo) void this.run(undo, { answered() {}, failed: this.#options.reversalFailed });
    } catch (cause) {
      this.#options.reversalFailed(step, cause);
    }
  }
}
