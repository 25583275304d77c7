import type { Outcome } from '../../ledger/types.ts';
import type { Job, Step, Submit } from '../step/Step.ts';

/** Runs steps in one trip and gives each its own result. It rejects rather than throws. */
export type SendBatch = (steps: Step[]) => Promise<(Outcome | Error)[]>;

export interface BatcherLimits {
  /** A batch is closed once its steps weigh this much, as `weightOf` counts. */
  readonly maxWeight: number;
  readonly maxInFlight: number;
}

export const MAX_WAITING = 100_000;
/** How long a part-filled batch waits for the reply to an earlier one. */
const HOLD_MS = 1;
/** A batch this old stops counting as in flight, so that dead connections cannot block new ones... */
export const STUCK_MS = 1000;
/** ...up to this many, which bounds what piles up inside the driver. */
const MAX_STUCK = 512;

/** Sends each job by itself, where one request may not wait on another's I/O. */
export function unbatched(send: SendBatch): Submit {
  return (job) => void deliver(send, [job], () => {});
}

/**
 * Gathers concurrent steps into batches. When nothing is in flight, a step leaves at the end of the current
 * task. Otherwise it leaves with the next reply, with a full batch or after HOLD_MS, whichever comes first,
 * which also gathers steps that arrive on different sockets.
 */
export class Batcher {
  readonly #send: SendBatch;
  readonly #limits: BatcherLimits;
  /** When each batch in flight was sent, oldest first. */
  readonly #flights: number[] = [];
  /** Emptied in place. An idle Batcher's array grows old, and V8 would keep all that a discarded one still refers to. */
  readonly #waiting: Job[] = [];
  /** Of the jobs that came since the last flush. */
  #newWeight = 0;
  #scheduled = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(send: SendBatch, limits: BatcherLimits) {
    this.#send = send;
    this.#limits = limits;
  }

  readonly submit: Submit = (job) => {
    const waiting = this.#waiting;
    if (waiting.length >= MAX_WAITING) {
      if (this.#flights[0]! > performance.now() - STUCK_MS) job.step.markCrowded();
      job.reject(new Error(`${MAX_WAITING} calls are already waiting for the store.`));
      return;
    }
    this.#newWeight += weightOf(job, waiting.at(-1) ?? job);
    waiting.push(job);
    if (this.#newWeight >= this.#limits.maxWeight) {
      this.#flush();
    } else if (this.#flights.length === 0) {
      this.#flushSoon();
    } else if (!this.#scheduled) {
      this.#timer ??= setTimeout(this.#flush, HOLD_MS);
    }
  };

  #flushSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    void Promise.resolve().then(this.#flush);
  }

  readonly #flush = (): void => {
    this.#scheduled = false;
    this.#newWeight = 0;
    if (this.#timer !== undefined) clearTimeout(this.#timer);
    this.#timer = undefined;
    const waiting = this.#waiting;
    let next = 0;
    while (next < waiting.length) {
      // Its caller has had an answer, and it must not be sent.
      if (waiting[next]!.step.abandoned) {
        waiting[next++]!.reject(new Error('The call was given up before it was sent.'));
        continue;
      }
      if (!this.#hasRoom()) break;
      const first = next;
      let weight = weightOf(waiting[next]!, waiting[next++]!);
      for (
        ;
        next < waiting.length && weight < this.#limits.maxWeight && !waiting[next]!.step.abandoned;
        next++
      ) {
        weight += weightOf(waiting[next]!, waiting[next - 1]!);
      }
      this.#launch(waiting.slice(first, next));
    }
    waiting.splice(0, next);
    if (waiting.length === 0) return;
    this.#timer = setTimeout(this.#flush, STUCK_MS / 10);
    // Only settlements outlast their deadline here, and they must not keep a process alive.
    this.#timer.unref?.();
  };

  #hasRoom(): boolean {
    const flights = this.#flights;
    const { maxInFlight } = this.#limits;
    if (flights.length < maxInFlight) return true;
    return flights.length < MAX_STUCK && flights.at(-maxInFlight)! <= performance.now() - STUCK_MS;
  }

  #launch(jobs: Job[]): void {
    const flights = this.#flights;
    const sentAt = performance.now();
    flights.push(sentAt);
    deliver(this.#send, jobs, () => {
      flights.splice(flights.indexOf(sentAt), 1);
      if (this.#waiting.length > 0) this.#flushSoon();
    });
  }
}

/** 1 for each bucket, and 1 more unless the job before had the same subject, whose buckets are most likely read already. */
function weightOf({ step }: Job, previous: Job): number {
  return step.addresses.length + (step.addresses[0]!.subject === previous.step.addresses[0]!.subject ? 0 : 1);
}

function deliver(send: SendBatch, jobs: Job[], landed: () => void): void {
  const land = (results: (Outcome | Error)[] | undefined, cause?: unknown) => {
    for (let i = 0; i < jobs.length; i++) {
      const result = results?.[i];
      if (result === undefined || result instanceof Error) jobs[i]!.reject(result ?? cause);
      else jobs[i]!.resolve(result);
    }
    landed();
  };
  send(jobs.map((job) => job.step)).then(land, (cause) => land(undefined, cause));
}
