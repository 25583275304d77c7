const FAILURES_TO_OPEN = 3;
/** The pause between a failure and the next trial call. */
const PAUSE_MS = 500;
/** After this long without a failure, the outage is too old to judge by. */
const FORGET_MS = 5000;

/**
 * Fails calls at once while the store is not answering, letting one through at a time to try it. Any answer,
 * even a late one, ends that. It runs on real time, because an injected clock may stand still.
 */
export class Breaker {
  /** Counts the answers that came in time. A timeout is no failure if other calls were answered meanwhile. */
  answers = 0;
  readonly #timeoutMs: number;
  #failures = 0;
  #failedAt = 0;
  #blockedUntil = 0;

  constructor(timeoutMs: number) {
    this.#timeoutMs = timeoutMs;
  }

  admits(): boolean {
    if (this.#failures < FAILURES_TO_OPEN) return true;
    const now = performance.now();
    if (now < this.#blockedUntil) return false;
    if (now - this.#failedAt > FORGET_MS) this.#failures = 0;
    this.#blockedUntil = now + this.#timeoutMs;
    return true;
  }

  answered(): void {
    this.answers++;
    this.reset();
  }

  /** For an answer that is late, or is an error. */
  reset(): void {
    this.#failures = 0;
  }

  unanswered(): void {
    this.#failures++;
    this.#failedAt = performance.now();
    this.#blockedUntil = this.#failedAt + PAUSE_MS;
  }
}
