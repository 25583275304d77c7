import { reversal } from '../../ledger/reversal.ts';
import type { Outcome as AnyOutcome } from '../../ledger/types.ts';
import { RecentMap } from '../../RecentMap.ts';
import { requestsAreIsolated } from '../../stores/queues/requestsAreIsolated.ts';
import type { Backend, Place } from '../../stores/step/backend.ts';
import { causeOf, isUncertain, isUnsupported, lateOutcome } from '../../stores/step/errors.ts';
import { keyOf } from '../../stores/step/keys.ts';
import type { Job } from '../../stores/step/Step.ts';
import { Call } from '../Call.ts';
import type { Pool } from '../config/Pool.ts';
import type { Events } from '../Events.ts';
import type { Reporter } from '../Reporter.ts';
import { Breaker } from './Breaker.ts';
import { Deadlines, type Expiring } from './Deadlines.ts';
import type { OwedQueue, Wave } from './OwedQueue.ts';

type Outcome = AnyOutcome<Pool>;

/** What to do with a step's end. There is no outcome if the store failed, which has been reported. It may not throw. */
type Done<T> = (step: Call, outcome: Outcome | undefined, store: GuardedStore) => T | Promise<T>;

export interface GuardOptions {
  readonly reporter: Reporter;
  readonly events: Pick<Events, 'sending' | 'storeError'>;
  readonly owed: OwedQueue;
  readonly timeoutMs: number;
  /**
   * Whether `onStoreError` lets charges pass in an outage. If so, a flood on one bucket must not be taken for an
   * outage.
   */
  readonly lenient: boolean;
  /** A fallback store is asked after its caller has returned, so it cannot throw to it. */
  readonly isFallback?: boolean;
  readonly now: () => number;
  /** Hears of a step that may have changed its buckets after its caller stopped waiting. */
  readonly changedLate: (step: Call) => void;
}

const NOT_ANSWERING = new Error('The store has stopped answering, so this call was not sent.');
const outcomeAlone: Done<Outcome | undefined> = (_, outcome) => outcome;

/**
 * A store with a deadline. Once its caller has been told that it failed, a settlement is still owed, and a charge or
 * a grant that lands is taken back.
 */
export class GuardedStore {
  readonly options: GuardOptions;
  /** Absent where a call must end in its own request's context: one request's timer or `waitUntil` cannot serve another. */
  readonly sharedDeadlines: Deadlines | undefined;
  readonly #backend: Backend;
  readonly #breaker: Breaker;
  /**
   * A breaker for each set of places, such as Cluster slots, so that a silent one stops only the calls that need it.
   */
  readonly #breakers = new RecentMap<Breaker, Place>(40_000);
  /**
   * When each bucket last had a slow answer. A timeout soon after one means that calls are queueing, not that the store
   * is down.
   */
  readonly #slowAt = new RecentMap<number>(10_000);

  constructor(backend: Backend, options: GuardOptions) {
    this.options = options;
    this.#backend = backend;
    this.#breaker = new Breaker(options.timeoutMs);
    this.sharedDeadlines =
      requestsAreIsolated() || options.reporter.has('waitUntil')
        ? undefined
        : new Deadlines(options.timeoutMs, true);
  }

  /** Calls `done`, once. A store that answers at once costs no promise and no timer. */
  run<T>(step: Call, done: Done<T>): T | Promise<T> {
    this.options.events.sending(step);
    const outcome = this.#backend.runNow?.(step);
    if (outcome) return done(step, outcome as Outcome, this);
    const breaker = this.#breakerOf(step);
    // A settlement is owed whatever the store's health, and there is at most one for each admitted charge.
    if (step.kind !== 'settle' && !breaker.admits()) return this.fail(step, NOT_ANSWERING, done);
    step.owed = this.options.owed;
    const trip = new Trip(this, breaker, step, done);
    this.#backend.submit(trip);
    return trip.result();
  }

  /** The outcome, or undefined if the store failed, which has been reported. */
  ask(step: Call): Outcome | undefined | Promise<Outcome | undefined> {
    return this.run(step, outcomeAlone);
  }

  fail<T>(step: Call, cause: unknown, done: Done<T>): T | Promise<T> {
    this.options.events.storeError(step, cause);
    return done(step, undefined, this);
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

  /** Deals with the store's `answer` to a step whose caller is told that it failed. */
  followUp(step: Call, answer: Promise<AnyOutcome>): void {
    const { owed, reporter } = this.options;
    const late =
      step.kind === 'settle' ? owed.settle(step, this.#backend.submit, answer) : answer.catch(lateOutcome);
    const work = late.then((outcome) => this.#takeBack(step, outcome as Outcome | undefined));
    if (step.kind !== 'read') owed.track(work);
    reporter.background(work);
  }

  async #takeBack(step: Call, outcome: Outcome | undefined): Promise<void> {
    const { now, changedLate, events } = this.options;
    if (step.kind !== 'read') changedLate(step);
    if (outcome === undefined) return;
    this.#breakerOf(step).answered();
    try {
      const undo = reversal(step, outcome);
      if (undo)
        await this.run(new Call('settle', now(), undo.entries, step.origin, undo.records), changedLate);
      else if (outcome.ok) step.landedLate?.(outcome);
    } catch (cause) {
      events.storeError(step, cause);
    }
  }

  #breakerOf(step: Call): Breaker {
    const { placeOf } = this.#backend;
    if (placeOf === undefined) return this.#breaker;
    const { addresses } = step;
    let places: Place;
    try {
      const all = addresses.map((address) => placeOf(address, step));
      places = all.every((place) => place === all[0]) ? all[0]! : [...new Set(all)].join('|');
    } catch {
      // The store fails the call with the same error.
      return this.#breaker;
    }
    return this.#breakers.keep(places, () => new Breaker(this.options.timeoutMs));
  }
}

/** A step's way to the store and back. It ends with the store's answer or at its deadline, whichever comes first. */
class Trip<T> implements Job, Expiring {
  declare readonly step: Call;
  declare expiresAt: number;
  declare previous: Expiring | undefined;
  declare next: Expiring | undefined;
  declare pending: boolean;
  declare private readonly store: GuardedStore;
  declare private readonly breaker: Breaker;
  declare private readonly done: Done<T>;
  declare private readonly answersBefore: number;
  /** The store's answer, once it has come: an outcome, or the cause of its failure. */
  declare private heard: Outcome | { effects?: undefined; cause: unknown } | undefined;
  /** What takes up that answer, if the store does not give it at once. */
  declare private onHeard: (() => void) | undefined;
  declare private deadlines: Deadlines | undefined;
  declare private wave: Wave | undefined;
  declare private answer: ((result: T | Promise<T>) => void) | undefined;

  constructor(store: GuardedStore, breaker: Breaker, step: Call, done: Done<T>) {
    this.step = step;
    this.expiresAt = 0;
    this.previous = this.next = undefined;
    this.pending = false;
    this.store = store;
    this.breaker = breaker;
    this.done = done;
    this.answersBefore = breaker.answers;
    this.heard = undefined;
    this.onHeard = undefined;
    this.deadlines = undefined;
    this.wave = undefined;
    this.answer = undefined;
  }

  resolve(outcome: AnyOutcome): void {
    this.heard = outcome as Outcome;
    this.onHeard?.();
  }

  reject(cause: unknown): void {
    this.heard = { cause };
    this.onHeard?.();
  }

  /** Called once the step has been submitted. */
  result(): T | Promise<T> {
    const { store, heard } = this;
    if (heard) {
      if (!heard.effects && isUnsupported(causeOf(heard.cause)) && !store.options.isFallback)
        throw causeOf(heard.cause);
      return this.end();
    }
    const { sharedDeadlines } = store;
    if (sharedDeadlines) this.onHeard = this.inTime;
    // The store may answer in the context of another request, and a promise leads back into this one's.
    else
      void new Promise<void>((wake) => (this.onHeard = wake)).then(() =>
        this.pending ? this.inTime() : this.onHeard!(),
      );
    this.deadlines = sharedDeadlines ?? new Deadlines(store.options.timeoutMs, false);
    this.deadlines.set(this);
    if (this.step.kind === 'settle') this.wave = store.options.owed.sent();
    return new Promise<T>((answer) => (this.answer = answer));
  }

  expire(): void {
    const { store, step } = this;
    if (step.kind !== 'settle') step.abandoned = true;
    step.crowded ||= store.wasBusyWith(step);
    if (!step.crowded && this.breaker.answers === this.answersBefore) this.breaker.unanswered();
    store.followUp(
      step,
      new Promise((resolve, reject) => {
        this.onHeard = () =>
          this.heard!.effects ? resolve(this.heard as Outcome) : reject(this.heard!.cause);
      }),
    );
    const what = step.crowded ? 'Other calls held the bucket for' : 'The store did not answer within';
    this.tell(store.fail(step, new Error(`${what} ${store.options.timeoutMs} ms.`), this.done));
  }

  private inTime(): void {
    const { store, step } = this;
    const { lenient, timeoutMs, owed } = store.options;
    this.deadlines!.clear(this);
    if (
      lenient &&
      (this.heard!.effects ? this.expiresAt - performance.now() <= timeoutMs * 0.75 : step.crowded)
    )
      store.noteCrowd(step);
    owed.backlog.resume();
    this.tell(this.end());
  }

  private tell(result: T | Promise<T>): void {
    this.answer!(result);
    if (this.wave) this.store.options.owed.answered(this.wave);
  }

  private end(): T | Promise<T> {
    const { store, step, breaker } = this;
    const heard = this.heard!;
    if (heard.effects) {
      breaker.answers++;
      breaker.answered();
      return this.done(step, heard, store);
    }
    const { cause } = heard;
    if (isUncertain(cause) && !cause.answered) breaker.unanswered();
    else breaker.answered();
    if (isUncertain(cause) || step.kind === 'settle') store.followUp(step, Promise.reject(cause));
    return store.fail(step, causeOf(cause), this.done);
  }
}
