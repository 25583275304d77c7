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
  /** Whether a listener wants to know how long each step took. */
  readonly isTimed?: boolean;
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
  /** One for each set of places, such as Cluster slots, so that a silent one stops only the calls that need it. */
  readonly #breakers = new RecentMap<Breaker, Place | undefined>(40_000);
  /** When each key last had a slow answer. A timeout soon after one means that calls are queueing, and is no outage. */
  readonly #slowAt = new RecentMap<number>(10_000);

  constructor(store: ChargeStore, options: GuardOptions) {
    this.#options = options;
    this.#backend = backendOf(store);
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

  /** Calls `done` once, in the caller's async context. A store that answers at once costs no promise and no timer. */
  run<T>(step: Step, done: Done<T>, onLandedLate?: OnLanded): T | Promise<T> {
    if (this.#options.isTimed) step.sentAt = performance.now();
    let answer: Outcome | Promise<Outcome>;
    let breaker: Breaker;
    try {
      breaker = this.#breakerOf(step);
      // A settlement is sent whatever the store's health. There is at most one for each charge that was admitted.
      if (step.kind !== 'settle' && !breaker.admits()) throw NOT_ANSWERING;
      answer = submitTo(this.#backend, step);
    } catch (cause) {
      this.#recover(step, cause, onLandedLate);
      return this.#fail(step, cause, done);
    }
    if (!(answer instanceof Promise)) {
      breaker.answered();
      return done(step, answer, this);
    }

    const { timeoutMs, isLenient } = this.#options;
    const answersBefore = breaker.answers;
    const deadlines = this.#deadlines ?? new Deadlines(timeoutMs, false);
    deadlines.set(step);
    const onAnswer = step.kind === 'settle' ? step.host.retries.countSettlement() : undefined;
    return answer.then(
      (outcome) => {
        deadlines.clear(step);
        onAnswer?.();
        breaker.answered();
        step.host.retries.resume();
        if (isLenient && step.deadline - performance.now() <= timeoutMs * 0.75) this.#noteSlow(step);
        return done(step, outcome, this);
      },
      (cause) => {
        deadlines.clear(step);
        onAnswer?.();
        if (!(cause instanceof DeadlineError)) {
          if (isLenient && step.isCrowded) this.#noteSlow(step);
          if (isError(cause, 'UnreachableError')) breaker.unanswered();
          else breaker.reset();
          this.#recover(step, cause, onLandedLate);
          return this.#fail(step, causeOf(cause), done);
        }
        step.isCrowded ||= step.keys.some((key) => this.#slowAt.get(key)! > performance.now() - timeoutMs);
        if (!step.isCrowded && breaker.answers === answersBefore) breaker.unanswered();
        cause.lateAnswer.then(
          () => breaker.reset(),
          () => {},
        );
        this.#recover(step, cause, onLandedLate, cause.lateAnswer);
        const what = step.isCrowded ? 'Other calls held the bucket for' : 'The store did not answer within';
        return this.#fail(step, new Error(`${what} ${timeoutMs} ms.`), done);
      },
    );
  }

  #fail<T>(step: Step, cause: unknown, done: Done<T>): T | Promise<T> {
    if (isError(cause, 'UnsupportedError') && !this.#options.isFallback) throw cause;
    this.#options.onError(step, cause);
    return done(step, undefined, this);
  }

  #recover(step: Step, cause: unknown, onLandedLate?: OnLanded, lateAnswer?: Promise<Outcome>): void {
    if (step.kind === 'read' || !(lateAnswer || step.findOut || step.kind === 'settle')) return;
    void recover((next) => send(this.#backend, next), step, cause, lateAnswer).then((outcome) => {
      this.#options.denyCache?.clear(step.entries);
      if (outcome) onLandedLate?.(outcome);
    });
  }

  #noteSlow({ keys }: Step): void {
    for (const key of keys) this.#slowAt.set(key, performance.now());
  }

  #breakerOf(step: Step): Breaker {
    const places = this.#backend.failsAsOne ? undefined : placesOf(this.#backend, step);
    const name = places?.some((place) => place !== places[0]) ? [...new Set(places)].join('|') : places?.[0];
    return this.#breakers.keep(name, this.#newBreaker);
  }

  readonly #newBreaker = (): Breaker => new Breaker(this.#options.timeoutMs);
}
