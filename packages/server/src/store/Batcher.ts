import type { Step } from './Step.ts';
import type { Outcome } from './types.ts';

/** Runs steps in one trip and gives each its own result. */
export type SendBatch = (steps: Step[]) => Promise<(Outcome | Error)[]>;

export interface BatcherLimits {
  /** Buckets touched by one batch. A single step may touch more. */
  readonly maxEntries: number;
  readonly maxInFlight: number;
}

interface Job {
  readonly step: Step;
  readonly resolve: (outcome: Outcome) => void;
  readonly reject: (cause: unknown) => void;
}

const MAX_WAITING = 100_000;
/** How long a part-filled batch waits for the reply to an earlier one. */
const HOLD_MS = 1;
/** A batch this old stops counting as in flight, so that dead connections cannot block new ones... */
const STUCK_MS = 1000;
/** ...up to this many, which bounds what piles up inside the driver. */
const MAX_STUCK = 512;

/**
 * Gathers concurrent steps into batches. When nothing is in flight, a step leaves at the end of the current
 * task. Otherwise it leaves with the next reply, with a full batch or after HOLD_MS, whichever comes first,
 * which also gathers steps that arrive on different sockets.
 */
export class Batcher {
  readonly #send: SendBatch;
  readonly #limits: BatcherLimits;
  readonly #flights = new Set<{ sentAt: number }>();
  #waiting: Job[] = [];
  #scheduled = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(send: SendBatch, limits: BatcherLimits) {
    this.#send = send;
    this.#limits = limits;
  }

  add(step: Step): Promise<Outcome> {
    if (this.#waiting.length >= MAX_WAITING) {
      return Promise.reject(new Error(`${MAX_WAITING} calls are already waiting for the store.`));
    }
    return new Promise((resolve, reject) => {
      const count = this.#waiting.push({ step, resolve, reject });
      if (count === this.#limits.maxEntries) this.#flush();
      else if (this.#flights.size === 0) this.#flushSoon();
      else if (!this.#scheduled) this.#timer ??= setTimeout(this.#flush, HOLD_MS);
    });
  }

  #flushSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    void Promise.resolve().then(this.#flush);
  }

  readonly #flush = (): void => {
    this.#scheduled = false;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    const waiting = this.#waiting;
    let next = 0;
    while (next < waiting.length) {
      if (waiting[next]!.step.abandoned) {
        waiting[next++]!.reject(new Error('The call was given up before it was sent.'));
        continue;
      }
      if (!this.#hasRoom()) break;
      const first = next;
      let entries = waiting[next++]!.step.entries.length;
      for (; next < waiting.length && !waiting[next]!.step.abandoned; next++) {
        entries += waiting[next]!.step.entries.length;
        if (entries > this.#limits.maxEntries) break;
      }
      this.#launch(waiting.slice(first, next));
    }
    if (next > 0) this.#waiting = waiting.slice(next);
    if (next === waiting.length) return;
    this.#timer = setTimeout(this.#flush, STUCK_MS / 10);
    // Only settlements outlast their deadline here, and they must not keep a process alive.
    this.#timer.unref?.();
  };

  #hasRoom(): boolean {
    const { maxInFlight } = this.#limits;
    if (this.#flights.size < maxInFlight) return true;
    if (this.#flights.size >= MAX_STUCK) return false;
    const cutoff = performance.now() - STUCK_MS;
    return [...this.#flights].filter((flight) => flight.sentAt > cutoff).length < maxInFlight;
  }

  #launch(jobs: Job[]): void {
    const flight = { sentAt: performance.now() };
    this.#flights.add(flight);
    const land = (results: (Outcome | Error)[] | undefined, cause?: unknown) => {
      this.#flights.delete(flight);
      for (let i = 0; i < jobs.length; i++) {
        const result = results?.[i];
        if (result === undefined || result instanceof Error) jobs[i]!.reject(result ?? cause);
        else jobs[i]!.resolve(result);
      }
      if (this.#waiting.length > 0) this.#flushSoon();
    };
    this.#send(jobs.map((job) => job.step)).then(land, (cause) => land(undefined, cause));
  }
}
