import type { Job, Submit } from '../step/submit.ts';
import { MAX_WAITING, STUCK_MS } from './Batcher.ts';
import { backOff, PATIENCE_MS } from './backOff.ts';
import type { Guesses } from './Guesses.ts';
import { requestsAreIsolated } from './requestsAreIsolated.ts';
import { type Blocked, type Swapper, swapRound } from './swapRound.ts';

/** Lends a `Swapper` for one read and one swap. */
export type WithSwapper = (round: (swapper: Swapper) => Promise<void>) => Promise<void>;

interface Waiting {
  readonly job: Job;
  readonly keys: string[];
  readonly giveUpAt: number;
  notBefore: number;
}

const MAX_KEYS = 100;
const MAX_JOBS = 2000;
const MAX_STUCK = 512;
/** The longest pause after a lost race, and before a locked key is tried again. The first is short, so that no process starves. */
const [CONFLICT_MS, LOCKED_MS] = [4, 100];
/** Settlements that could not even be read for are tried again together, this often. */
const OWED_MS = 500;

/**
 * Runs steps in rounds of one read and one compare-and-swap, so that no lock is ever held between two trips. Steps on
 * one key share a round. A key that is in a round or in trouble holds back its own steps, and nobody else's.
 */
export class SwapQueue {
  readonly #withSwapper: WithSwapper;
  readonly #maxRounds: number;
  readonly #guesses: Guesses | undefined;
  readonly #isolated = requestsAreIsolated();
  #waiting: Waiting[] = [];
  readonly #rounds = new Set<{ keys: Set<string>; startedAt: number }>();
  readonly #resting = new Map<string, { until: number; tries: number }>();
  #scheduled = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(withSwapper: WithSwapper, maxRounds: number, guesses?: Guesses) {
    this.#withSwapper = withSwapper;
    this.#maxRounds = maxRounds;
    this.#guesses = guesses;
  }

  readonly submit: Submit = (job) => {
    if (this.#waiting.length >= MAX_WAITING) {
      job.step.crowded = this.#liveRounds(performance.now()).length > 0;
      job.reject(new Error(`${MAX_WAITING} calls are already waiting for the store.`));
    } else if (this.#isolated) {
      void this.#poll(job);
    } else {
      this.#add(job);
      this.#pumpSoon();
    }
  };

  #add(job: Job): void {
    this.#waiting.push({ job, keys: job.step.keys, giveUpAt: performance.now() + PATIENCE_MS, notBefore: 0 });
  }

  /** Where a request cannot await another, each runs a round for all when it can, and otherwise looks for its answer. */
  async #poll(job: Job): Promise<void> {
    let tell: (() => void) | undefined;
    this.#add({
      step: job.step,
      resolve: (outcome) => (tell = () => job.resolve(outcome)),
      reject: (cause) => (tell = () => job.reject(cause)),
    });
    for (
      let attempt = 0, giveUpAt = performance.now() + PATIENCE_MS;
      !tell && performance.now() < giveUpAt;
      attempt++
    ) {
      await (this.#startRound() ?? backOff(Math.min(attempt, 3)));
    }
    if (tell) tell();
    else job.reject(new Error('The request that was running this call has been cancelled.'));
  }

  #pumpSoon(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    void Promise.resolve().then(this.#pump);
  }

  readonly #pump = (): void => {
    this.#scheduled = false;
    clearTimeout(this.#timer);
    for (let round = this.#startRound(); round; round = this.#startRound())
      void round.then(() => this.#pumpSoon());
    if (this.#waiting.length === 0) return;
    const now = performance.now();
    let wakeAt = now + STUCK_MS / 10;
    for (const { until } of this.#resting.values()) if (until > now) wakeAt = Math.min(wakeAt, until);
    this.#timer = setTimeout(this.#pump, wakeAt - now);
    // Only settlements outlast their deadline here, and they must not keep a process alive.
    this.#timer.unref?.();
  };

  /** An old round stops counting, so that a dead connection or a cancelled request cannot block new ones. */
  #liveRounds(now: number): { keys: Set<string> }[] {
    const live = [];
    for (const round of this.#rounds) {
      if (round.startedAt > now - STUCK_MS) live.push(round);
      else if (this.#isolated) this.#rounds.delete(round);
    }
    return live;
  }

  #startRound(): Promise<void> | undefined {
    if (this.#waiting.length === 0) return undefined;
    const now = performance.now();
    const live = this.#liveRounds(now);
    if (live.length >= this.#maxRounds || this.#rounds.size >= MAX_STUCK) return undefined;
    const keys = new Set<string>();
    const taken: Waiting[] = [];
    this.#waiting = this.#waiting.filter((waiting) => {
      const { job } = waiting;
      if (job.step.abandoned || now > waiting.giveUpAt)
        return job.reject(new Error('The call was given up before it was stored.'));
      const isFull =
        taken.length >= MAX_JOBS || (keys.size >= MAX_KEYS && !waiting.keys.every((key) => keys.has(key)));
      if (isFull || waiting.notBefore > now) return true;
      const rests =
        this.#resting.size > 0 && waiting.keys.some((key) => (this.#resting.get(key)?.until ?? 0) > now);
      if (rests) job.step.markCrowded();
      if (rests || live.some((round) => waiting.keys.some((key) => round.keys.has(key)))) return true;
      for (const key of waiting.keys) keys.add(key);
      taken.push(waiting);
      return false;
    });
    for (const [key, { until }] of this.#resting) if (until < now - STUCK_MS) this.#resting.delete(key);
    return taken.length > 0 ? this.#run(taken, { keys, startedAt: now }) : undefined;
  }

  async #run(taken: Waiting[], round: { keys: Set<string>; startedAt: number }): Promise<void> {
    const open = new Set(taken);
    let isWriting = false;
    this.#rounds.add(round);
    try {
      const steps = taken.map(({ job }) => job.step);
      await this.#withSwapper((swapper) =>
        swapRound(swapper, steps, this.#guesses, {
          writing: () => (isWriting = true),
          tried: (key, blocked) => (blocked ? this.#rest(key, blocked) : this.#resting.delete(key)),
          answer(index, result) {
            const waiting = taken[index]!;
            open.delete(waiting);
            if (result instanceof Error) waiting.job.reject(result);
            else waiting.job.resolve(result);
          },
        }),
      );
    } catch (cause) {
      for (const waiting of open) {
        // A settlement that was never sent is still owed.
        if (!isWriting && waiting.job.step.kind === 'settle')
          waiting.notBefore = (Math.floor(performance.now() / OWED_MS) + 1) * OWED_MS;
        else if (open.delete(waiting)) waiting.job.reject(cause);
      }
    }
    this.#rounds.delete(round);
    if (open.size > 0) this.#waiting = [...open, ...this.#waiting];
  }

  #rest(key: string, { locked }: Blocked): void {
    const tries = (this.#resting.get(key)?.tries ?? 0) + 1;
    const pause = Math.random() * Math.min(2 ** (tries - 1), locked && tries > 8 ? LOCKED_MS : CONFLICT_MS);
    this.#resting.set(key, { until: performance.now() + pause, tries });
  }
}
