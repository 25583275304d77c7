import { MAX_WAITING, STUCK_MS } from './Batcher.ts';
import { backOff, PATIENCE_MS } from './backOff.ts';
import { type Batch, planBatch, runBatch, writesOf } from './batch.ts';
import { requestsAreIsolated } from './requestsAreIsolated.ts';
import type { Job, Submit } from './submit.ts';
import type { Outcome } from './types.ts';

/** One key in a compare-and-swap. The cells of a group are written together or not at all. */
export interface Cell {
  readonly key: string;
  readonly group: number;
  readonly seen: string | null;
  /** Null if the key is only compared. */
  readonly value: string | null;
  readonly expiresAt: number | null;
}

/** A key of a group that was not written. */
export interface Blocked {
  readonly key: string;
  /** Somebody else holds it. */
  readonly locked?: boolean;
  /** The write failed and may have landed, so it must not be tried again. */
  readonly error?: Error;
}

/** A database that can read keys, and write them if they have not changed. Neither may wait for another's lock. */
export interface Swapper {
  read(keys: string[]): Promise<(string | null)[]>;
  /** Gives at least one key of each group that it did not write. */
  swap(cells: Cell[], now: number): Promise<Blocked[]>;
}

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
  readonly #isolated = requestsAreIsolated();
  #waiting: Waiting[] = [];
  readonly #rounds = new Set<{ keys: Set<string>; startedAt: number }>();
  readonly #resting = new Map<string, { until: number; tries: number }>();
  #scheduled = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(withSwapper: WithSwapper, maxRounds: number) {
    this.#withSwapper = withSwapper;
    this.#maxRounds = maxRounds;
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
    let hasRead = false;
    this.#rounds.add(round);
    try {
      await this.#withSwapper(async (swapper) => {
        const batch = planBatch(taken.map(({ job }) => job.step));
        const values = await swapper.read(batch.keys);
        hasRead = true;
        await this.#swap(swapper, taken, batch, values, open);
      });
    } catch (cause) {
      for (const waiting of open) {
        // A settlement that was never sent is still owed.
        if (!hasRead && waiting.job.step.kind === 'settle')
          waiting.notBefore = (Math.floor(performance.now() / OWED_MS) + 1) * OWED_MS;
        else if (open.delete(waiting)) waiting.job.reject(cause);
      }
    }
    this.#rounds.delete(round);
    if (open.size > 0) this.#waiting = [...open, ...this.#waiting];
  }

  /** Answers the jobs that it can, and takes them out of `open`. */
  async #swap(
    swapper: Swapper,
    taken: Waiting[],
    batch: Batch,
    values: (string | null)[],
    open: Set<Waiting>,
  ): Promise<void> {
    const answer = (waiting: Waiting, result: Outcome | Error) => {
      open.delete(waiting);
      if (result instanceof Error) waiting.job.reject(result);
      else waiting.job.resolve(result);
    };
    const { results, changed } = runBatch(batch, values);
    const indexOf = new Map(batch.keys.map((key, i) => [key, i]));
    const groups = groupsOf(batch);
    const groupOf = (key: string) => groups[indexOf.get(key)!]!;
    const writes = new Map(writesOf(batch, changed).map((write) => [write.key, write]));
    const writing = new Set(Array.from(writes.keys(), groupOf));
    // A refusal or a read needs no turn.
    for (const [i, waiting] of taken.entries())
      if (!writing.has(groupOf(waiting.keys[0]!))) answer(waiting, results[i]!);
    if (writing.size === 0) return;

    const cells = batch.keys.map((key, i) => ({
      key,
      group: groups[i]!,
      seen: values[i] ?? null,
      value: null,
      expiresAt: null,
      ...writes.get(key),
    }));
    const blocked = await swapper.swap(
      cells.filter(({ group }) => writing.has(group)),
      Math.min(...batch.steps.map(({ now }) => now)),
    );
    for (const { key, locked } of blocked) {
      const tries = (this.#resting.get(key)?.tries ?? 0) + 1;
      const pause = Math.random() * Math.min(2 ** (tries - 1), locked && tries > 8 ? LOCKED_MS : CONFLICT_MS);
      this.#resting.set(key, { until: performance.now() + pause, tries });
    }
    const failed = new Map(blocked.map(({ key, error }) => [groupOf(key), error]));
    if (this.#resting.size > 0)
      for (const key of writes.keys()) if (!failed.has(groupOf(key))) this.#resting.delete(key);
    for (const [i, waiting] of taken.entries()) {
      if (!open.has(waiting)) continue;
      const group = groupOf(waiting.keys[0]!);
      if (!failed.has(group) || failed.get(group)) {
        answer(waiting, failed.get(group) ?? results[i]!);
        continue;
      }
      const { step } = waiting.job;
      const alone = runBatch(
        planBatch([step]),
        waiting.keys.map((key) => values[indexOf.get(key)!]),
      );
      if (alone.writeCount === 0) answer(waiting, alone.results[0]!);
      else step.markCrowded();
    }
  }
}

/** For each key, a number that it shares with every key that some chain of steps ties it to. */
function groupsOf({ steps, keys, keyIndexes }: Batch): number[] {
  const parents = keys.map((_, i) => i);
  const rootOf = (i: number): number => (parents[i] === i ? i : rootOf(parents[i]!));
  let next = 0;
  for (const { entries } of steps) {
    const root = rootOf(keyIndexes[next]!);
    for (const end = next + entries.length; next < end; next++) parents[rootOf(keyIndexes[next]!)] = root;
  }
  return parents.map((_, i) => rootOf(i));
}
