/** A place in the queue of `Deadlines`. */
export interface Deadline {
  readonly at: number;
  readonly expire: () => void;
  previous: Deadline | undefined;
  next: Deadline | undefined;
  pending: boolean;
}

/** Deadlines of one length. They fall due in the order they were set, so one timer serves them all. */
export class Deadlines {
  readonly #ms: number;
  #first: Deadline | undefined;
  #last: Deadline | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(ms: number) {
    this.#ms = ms;
  }

  set(expire: () => void): Deadline {
    const previous = this.#last;
    const deadline: Deadline = {
      at: performance.now() + this.#ms,
      expire,
      previous,
      next: undefined,
      pending: true,
    };
    if (previous) previous.next = deadline;
    else this.#first = deadline;
    this.#last = deadline;
    this.#timer ??= setTimeout(this.#fire, this.#ms);
    return deadline;
  }

  /** Returns false if the deadline has already passed. */
  clear(deadline: Deadline): boolean {
    if (!deadline.pending) return false;
    const { previous, next } = deadline;
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    deadline.pending = false;
    deadline.previous = deadline.next = undefined;
    if (this.#first === undefined) {
      clearTimeout(this.#timer);
      this.#timer = undefined;
    }
    return true;
  }

  readonly #fire = (): void => {
    // Timers have a resolution of a millisecond and may fire that much early.
    const now = performance.now() + 1;
    for (let due = this.#first; due && due.at <= now; due = this.#first) {
      this.clear(due);
      due.expire();
    }
    clearTimeout(this.#timer);
    this.#timer = this.#first && setTimeout(this.#fire, this.#first.at - now + 1);
  };
}
