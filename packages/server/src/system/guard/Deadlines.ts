/** Something with a deadline. `Deadlines` owns its fields. */
export interface Expiring {
  expiresAt: number;
  previous: Expiring | undefined;
  next: Expiring | undefined;
  pending: boolean;
  expire(): void;
}

/** A timer that is later than this was held up by a stalled event loop. */
const STALL_MS = 10;

/**
 * Deadlines of one length. They fall due in the order they were set, so one timer serves them all. Time in which the
 * event loop stood still does not count, because an answer may have been waiting in the socket throughout.
 */
export class Deadlines {
  readonly #ms: number;
  readonly #reusable: boolean;
  #first: Expiring | undefined;
  #last: Expiring | undefined;
  #timerDueAt = 0;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(ms: number, reusable: boolean) {
    this.#ms = ms;
    this.#reusable = reusable;
  }

  set(item: Expiring): void {
    const previous = this.#last;
    item.expiresAt = Math.ceil(performance.now()) + this.#ms;
    item.previous = previous;
    item.pending = true;
    if (previous) previous.next = item;
    else this.#first = item;
    this.#last = item;
    if (this.#timer === undefined) this.#wait(item.expiresAt - this.#ms, this.#ms);
    else if (!previous) this.#timer.ref();
  }

  /** Returns false if the deadline has already passed. */
  clear(item: Expiring): boolean {
    if (!item.pending) return false;
    const { previous, next } = item;
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    item.pending = false;
    item.previous = item.next = undefined;
    if (this.#first === undefined) this.#rest();
    return true;
  }

  /** Leaving the timer to run out is cheaper than setting one for each call, where it can let the process end. */
  #rest(): void {
    if (this.#reusable && this.#timer?.unref) {
      this.#timer.unref();
    } else {
      clearTimeout(this.#timer);
      this.#timer = undefined;
    }
  }

  readonly #fire = (): void => {
    // Timers have a resolution of a millisecond and may fire that much early.
    const now = Math.ceil(performance.now());
    const stalled = now - this.#timerDueAt;
    for (let item = stalled > STALL_MS ? this.#first : undefined; item; item = item.next) {
      item.expiresAt = Math.min(item.expiresAt + stalled, now + this.#ms);
    }
    for (let due = this.#first; due && due.expiresAt <= now + 1; due = this.#first) {
      this.clear(due);
      due.expire();
    }
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#first) this.#wait(now, this.#first.expiresAt - now);
  };

  /** It looks several times within a deadline, to notice a stall that ends before it. */
  #wait(now: number, left: number): void {
    const ms = Math.min(left, Math.max(STALL_MS, Math.ceil(this.#ms / 4)));
    this.#timerDueAt = now + ms;
    this.#timer = setTimeout(this.#fire, ms);
  }
}
