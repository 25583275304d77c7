import type { Outcome } from '../../ledger/types.ts';
import type { Step } from '../../stores/engine/Step.ts';

/** A timer that is later than this was held up by a stalled event loop. */
const STALL_MS = 10;

/** What a step is rejected with at its deadline. The store's own answer may still come. */
export class DeadlineError extends Error {
  readonly lateAnswer: Promise<Outcome>;

  constructor(lateAnswer: Promise<Outcome>) {
    super('The store did not answer in time.');
    this.lateAnswer = lateAnswer;
  }
}

/**
 * Deadlines of one length. They fall due in the order they were set, so one timer serves them all. Time in which the
 * event loop stood still does not count, because an answer may have been waiting in the socket throughout.
 */
export class Deadlines {
  readonly #ms: number;
  readonly #isReused: boolean;
  /** A list through the steps themselves. V8 would keep what a Set has held until its next full collection. */
  #first: Step | undefined;
  #last: Step | undefined;
  #timerDueAt = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  /** With `isReused`, more steps will come, and the timer is kept between them. */
  constructor(ms: number, isReused: boolean) {
    this.#ms = ms;
    this.#isReused = isReused;
  }

  set(step: Step): void {
    const now = Math.ceil(performance.now());
    step.deadline = now + this.#ms;
    step.earlier = this.#last;
    if (this.#last) this.#last.later = step;
    else this.#first = step;
    this.#last = step;
    if (this.#timer === undefined) this.#wait(now, this.#ms);
    else if (!step.earlier) this.#timer.ref();
  }

  clear(step: Step): void {
    const { earlier, later } = step;
    if (!earlier && this.#first !== step) return;
    if (earlier) earlier.later = later;
    else this.#first = later;
    if (later) later.earlier = earlier;
    else this.#last = earlier;
    step.earlier = step.later = undefined;
    if (this.#first) return;
    // Leaving the timer to run out is cheaper than setting one for each call, where it can let the process end.
    if (this.#isReused && this.#timer?.unref) this.#timer.unref();
    else this.#timer = void clearTimeout(this.#timer);
  }

  readonly #fire = (): void => {
    // Timers have a resolution of a millisecond and may fire that much early.
    const now = Math.ceil(performance.now());
    const stalled = now - this.#timerDueAt;
    for (let step = stalled > STALL_MS ? this.#first : undefined; step; step = step.later)
      step.deadline = Math.min(step.deadline + stalled, now + this.#ms);
    for (let step = this.#first; step; step = this.#first) {
      if (step.deadline > now + 1) break;
      this.clear(step);
      const { onEnd } = step;
      onEnd!(undefined, new DeadlineError(step.answer()));
    }
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#first) this.#wait(now, this.#first.deadline - now);
  };

  /** It looks several times within a deadline, to notice a stall that ends before it. */
  #wait(now: number, left: number): void {
    const ms = Math.min(left, Math.max(STALL_MS, Math.ceil(this.#ms / 4)));
    this.#timerDueAt = now + ms;
    this.#timer = setTimeout(this.#fire, ms);
  }
}
