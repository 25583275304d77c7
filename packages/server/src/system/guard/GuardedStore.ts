import { outcomeOf } from '../../ledger/effects.ts';
import type { Outcome } from '../../ledger/types.ts';
import { requestsAreIsolated } from '../../platform.ts';
import { RecentMap } from '../../RecentMap.ts';
import type { ChargeStore } from '../../stores/contract.ts';
import { recover } from '../../stores/engine/recover.ts';
import type { Backend, Place, Step } from '../../stores/engine/Step.ts';
import { placesOf, send, submitTo } from '../../stores/engine/send.ts';
import { backendOf } from '../../stores/engine/userStore.ts';
import { causeOf, isError } from '../../stores/errors.ts';
import { failUnavailable } from '../ChargeRefusedError.ts';
import { Breaker } from './Breaker.ts';
import { DeadlineError, Deadlines } from './Deadlines.ts';
import type { DenyCache } from './DenyCache.ts';

/** What to do with a step's end. There is no outcome if the store failed, which has been reported. */
type Done<T> = (step: Step, outcome: Outcome | undefined, store: GuardedStore) => T | Promise<T>;

/** Hears that a step has taken effect, even if that turns out after its caller was told that it had failed. */
export type OnLanded = (outcome: Outcome) => void;

export interface GuardOptions {
  readonly timeoutMs: number;
  readonly onError: (step: Step, cause: unknown) => void;
  readonly denyCache?: DenyCache | undefined;
  /** Whether `onStoreError` lets charges pass in an outage. If so, a flood on one bucket must not be taken for one. */
  readonly isLenient?: boolean;
  /** Whether the app has a listener or `waitUntil`. Steps are then timed, and end in their caller's async context. */
  readonly hasListeners: boolean;
  /** If a fallback store cannot serve a call, that is one more failure, and no mistake of the caller's. */
  readonly isFallback?: boolean;
}

const NOT_ANSWERING = new Error('The store has stopped answering, so this call was not sent.');

/** A store with a deadline and a circuit breaker. It hands each step that fails to `recover`. */
export class GuardedStore {
  readonly #options: GuardOptions;
  readonly #backend: Backend;
  /** Absent on Workers, where one request's timer cannot serve another. */
  readonly #deadlines: Deadlines | undefined;
  readonly #breaker: Breaker;
  /** One for each set of places, such as Cluster slots, so that a silent one stops only the calls that need it. */
  readonly #breakers = new RecentMap<Breaker, Place>(40_000);
  /** When each key last had a slow answer. A timeout soon after one means that calls are queueing, and is no outage. */
  readonly #slowAt = new RecentMap<number>(10_000);

  constructor(store: ChargeStore, options: GuardOptions) {
    this.#options = options;
    this.#backend = backendOf(store);
    this.#breaker = new Breaker(options.timeoutMs);
    this.#deadlines = requestsAreIsolated() ? undefined : new Deadlines(options.timeoutMs, true);
  }

  /** Returns the outcome, or undefined if the store failed. */
  async ask(step: Step, onLanded?: OnLanded): Promise<Outcome | undefined> {
    const denyCache = step.kind === 'read' ? undefined : this.#options.denyCache;
    denyCache?.clear(step.entries);
    const done: Done<Outcome | undefined> = (_, outcome) => {
      denyCache?.clear(step.entries);
      if (outcome?.ok) onLanded?.(outcome);
      return outcome;
    };
    return step.keys.length === 0
      ? done(step, outcomeOf('applied', []), this)
      : await this.run(step, done, onLanded);
  }

  /** Like `ask`, but rejects with `CHARGE_UNAVAILABLE` if the store failed. */
  async require(step: Step, onLanded?: OnLanded): Promise<Outcome> {
    return (await this.ask(step, onLanded)) ?? failUnavailable();
  }

  /** Calls `done` once. A store that answers at once costs no promise and no timer. */
  run<T>(step: Step, done: Done<T>, onLandedLate?: OnLanded): T | Promise<T> {
    if (this.#options.hasListeners) step.sentAt = performance.now();
    let outcome: Outcome | undefined;
    let breaker: Breaker;
    try {
      breaker = this.#breakerOf(step);
      // A settlement is sent whatever the store's health. There is at most one for each charge that was admitted.
      if (step.kind !== 'settle' && !breaker.admits()) throw NOT_ANSWERING;
      outcome = submitTo(this.#backend, step);
    } catch (cause) {
      this.#recover(step, cause, onLandedLate);
      return this.#fail(step, cause, done);
    }
    if (!outcome) return this.#awaitAnswer(step, breaker, done, onLandedLate);
    breaker.answered();
    return done(step, outcome, this);
  }

  #awaitAnswer<T>(step: Step, breaker: Breaker, done: Done<T>, onLandedLate?: OnLanded): Promise<T> {
    const { timeoutMs, isLenient, hasListeners } = this.#options;
    const [answersBefore, { retries }] = [breaker.answers, step.host];
    const deadlines = this.#deadlines ?? new Deadlines(timeoutMs, false);
    const onAnswer = step.kind === 'settle' ? retries.countSettlement() : undefined;
    deadlines.set(step);
    return new Promise((resolve, reject) => {
      const onEnd: Step['onEnd'] = (outcome, cause) => {
        deadlines.clear(step);
        onAnswer?.();
        retries.resume();
        // An answer is slow once it has taken a quarter of the timeout.
        if (
          isLenient &&
          (outcome
            ? step.deadline - performance.now() <= timeoutMs * 0.75
            : step.isCrowded && !(cause instanceof DeadlineError))
        )
          for (const key of step.keys) this.#slowAt.set(key, performance.now());
        try {
          if (outcome) breaker.answered();
          resolve(
            outcome
              ? done(step, outcome, this)
              : this.#fail(step, this.#afterFailure(step, cause, breaker, answersBefore, onLandedLate), done),
          );
        } catch (error) {
          reject(error);
        }
      };
      // A store may answer in the async context of another request. A promise leads back into the caller's.
      if (hasListeners || !this.#deadlines) step.answer().then(onEnd, (cause) => onEnd(undefined, cause));
      else step.onEnd = onEnd;
    });
  }

  /** Tells the breaker, starts the recovery, and returns the cause to report. */
  #afterFailure(
    step: Step,
    cause: unknown,
    breaker: Breaker,
    answersBefore: number,
    onLandedLate?: OnLanded,
  ): unknown {
    if (!(cause instanceof DeadlineError)) {
      if (isError(cause, 'UnreachableError')) breaker.unanswered();
      // Any other error shows that the store answers.
      else breaker.reset();
      this.#recover(step, cause, onLandedLate);
      return causeOf(cause);
    }
    const { timeoutMs } = this.#options;
    step.isCrowded ||= step.keys.some((key) => this.#slowAt.get(key)! > performance.now() - timeoutMs);
    if (!step.isCrowded && breaker.answers === answersBefore) breaker.unanswered();
    cause.lateAnswer.then(() => breaker.reset()).catch(() => {});
    this.#recover(step, cause, onLandedLate, cause.lateAnswer);
    return new Error(
      `${step.isCrowded ? 'Other calls held the bucket for' : 'The store did not answer within'} ${timeoutMs} ms.`,
    );
  }

  #fail<T>(step: Step, cause: unknown, done: Done<T>): T | Promise<T> {
    if (isError(cause, 'UnsupportedError') && !this.#options.isFallback) throw cause;
    this.#options.onError(step, cause);
    return done(step, undefined, this);
  }

  #recover(step: Step, cause: unknown, onLandedLate?: OnLanded, lateAnswer?: Promise<Outcome>): void {
    // A settlement must still land.
    step.isWithdrawn ||= step.kind !== 'settle';
    if (step.kind === 'read' || !(lateAnswer || step.findOut || step.kind === 'settle')) return;
    void recover((next) => send(this.#backend, next), step, cause, lateAnswer).then((outcome) => {
      this.#options.denyCache?.clear(step.entries);
      if (outcome) onLandedLate?.(outcome);
    });
  }

  #breakerOf(step: Step): Breaker {
    const places = this.#backend.failsAsOne ? undefined : placesOf(this.#backend, step);
    if (!places) return this.#breaker;
    const name = places.some((place) => place !== places[0]) ? [...new Set(places)].join('|') : places[0]!;
    return this.#breakers.keep(name, () => new Breaker(this.#options.timeoutMs));
  }
}
