import { backOff, requestsAreIsolated } from '../../platform.ts';
import type { Database } from './Database.ts';
import { type QueuedStep, queued, Round } from './Round.ts';
import type { Step } from './Step.ts';

export interface QueueLimits {
  readonly maxRounds: number;
  /** A round is full at this many different keys, or this many keys of all its steps together. */
  readonly maxKeys: number;
  readonly maxSize: number;
}

const MAX_WAITING = 100_000;
/** A step that nobody gives up, such as an import's, fails after this many conflicts. */
const MAX_CONFLICTS = 1000;
/** On Workers, a step polls about every 4 ms, and so waits half a minute for another request's round. */
const MAX_POLLS = 7500;
/** How long a part-filled round waits for the reply to an earlier one. */
const LINGER_MS = 1;
/** A round this old stops counting, so that dead connections cannot block new ones. Such rounds are limited too. */
const [STUCK_MS, MAX_STUCK] = [1000, 512];

/**
 * Gathers concurrent steps into rounds. With nothing in flight, a step leaves at the end of the current task. Otherwise it
 * leaves with the next reply, with a full round, or after `LINGER_MS`, which also gathers steps from different sockets.
 * A key that is in a round, or is pausing after a conflict, holds back its own steps and nobody else's.
 */
export class StepQueue {
  readonly #database: Database;
  readonly #limits: QueueLimits;
  readonly #isIsolated = requestsAreIsolated();
  readonly #waiting: QueuedStep[] = [];
  /** In flight, oldest first. */
  readonly #rounds: Round[] = [];
  /** The number of keys of the steps that have come since the last flush. */
  #newSize = 0;
  #isFlushDue = false;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(database: Database, limits: QueueLimits) {
    this.#database = database;
    this.#limits = limits;
  }

  readonly submit = (step: Step): undefined => {
    if (step.abandoned) throw new Error('The call was given up before it was sent.');
    if (this.#waiting.length >= MAX_WAITING) {
      if (this.#liveRounds().length > 0) step.markCrowded();
      throw new Error(`${MAX_WAITING} calls are already waiting for the store.`);
    }
    const member = queued(step);
    this.#waiting.push(member);
    this.#newSize += step.keys.length;
    if (this.#isIsolated) void this.#poll(member);
    else if (this.#newSize >= this.#limits.maxSize) this.#flush();
    else if (this.#rounds.length === 0) this.#flushSoon();
    else if (!this.#isFlushDue && this.#newSize === step.keys.length) this.#flushAfter(LINGER_MS);
  };

  /** On Workers a request cannot await another's promise. So each runs rounds for all when it can, and otherwise polls. */
  async #poll(member: QueuedStep): Promise<void> {
    for (let attempt = 0; !member.result && attempt < MAX_POLLS; attempt++) {
      const started = this.#startRounds();
      await (started.length > 0 ? Promise.all(started) : backOff(Math.min(attempt, 3)));
    }
    member.step.isWithdrawn ||= !member.result;
    answer(member);
  }

  #flushAfter(ms: number): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.#flush, ms);
  }

  #flushSoon(): void {
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    void Promise.resolve().then(this.#flush);
  }

  readonly #flush = (): void => {
    this.#isFlushDue = false;
    this.#newSize = 0;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    this.#startRounds();
    if (this.#waiting.length === 0) return;
    this.#flushAfter(Math.min(STUCK_MS / 10, this.#database.backoff?.nextWake() ?? Infinity));
    // A caller's deadline, or the round that these steps wait for, keeps the process alive. A retried settlement must not.
    this.#timer!.unref?.();
  };

  /** Starts as many rounds as there are steps and room for. Returns a promise of each one's end. */
  #startRounds(): Promise<void>[] {
    const { maxRounds, maxKeys, maxSize } = this.#limits;
    const [waiting, live, started] = [this.#waiting, this.#liveRounds(), [] as Promise<void>[]];
    let holding = live.filter(({ holdsKeys }) => holdsKeys);
    let round: Round | undefined;
    let [next, kept] = [0, 0];
    for (; next < waiting.length; next++) {
      const member = waiting[next]!;
      const { step } = member;
      if (
        round &&
        (round.size >= maxSize ||
          (round.cellsByKey.size >= maxKeys && !step.keys.every((key) => round!.cellsByKey.has(key))))
      ) {
        started.push(this.#run(round));
        if (round.holdsKeys) holding = [...holding, round];
        round = undefined;
      }
      if (step.abandoned || member.conflicts > MAX_CONFLICTS) {
        member.result = new Error('The call was given up before it was sent.');
        if (!this.#isIsolated) answer(member);
      } else if (!round && (live.length + started.length >= maxRounds || this.#rounds.length >= MAX_STUCK)) {
        break;
      } else if (this.#mustWait(step, holding)) {
        member.hasWaited = true;
        waiting[kept++] = member;
      } else {
        round = (round ?? new Round(this.#database)).add(member);
      }
    }
    // In place: V8 would keep a discarded array that has grown old, and all that it refers to, until a full collection.
    waiting.splice(kept, next - kept);
    if (round) started.push(this.#run(round));
    return started;
  }

  #mustWait(step: Step, holding: Round[]): boolean {
    const isPaused = this.#database.backoff?.isPaused(step.keys) === true;
    if (isPaused) step.markCrowded();
    return isPaused || holding.some(({ cellsByKey }) => step.keys.some((key) => cellsByKey.has(key)));
  }

  #liveRounds(): Round[] {
    const since = this.#rounds.length > 0 ? performance.now() - STUCK_MS : 0;
    const stuck = this.#rounds.findLastIndex(({ startedAt }) => startedAt <= since) + 1;
    // On Workers a round whose request was cancelled never ends.
    if (this.#isIsolated) this.#rounds.splice(0, stuck);
    return this.#rounds.slice(this.#isIsolated ? 0 : stuck);
  }

  async #run(round: Round): Promise<void> {
    const onProgress = () => {
      if (this.#isIsolated) return;
      for (const member of round.members) if (member.result) answer(member);
      // Callers who have just had their answers often send their next steps at once.
      this.#flushSoon();
    };
    this.#rounds.push(round);
    await round.run(onProgress);
    const index = this.#rounds.indexOf(round);
    if (index >= 0) this.#rounds.splice(index, 1);
    const unfinished = round.members.filter(({ result }) => !result);
    if (unfinished.length > 0) this.#waiting.unshift(...unfinished);
    onProgress();
  }
}

/** Runs a step in rounds of its own, where one request may not wait for another's I/O. */
export function runUnqueued(database: Database, step: Step): undefined {
  const member = queued(step);
  async function run(): Promise<void> {
    while (!member.result && member.conflicts <= MAX_CONFLICTS && !step.abandoned)
      await new Round(database).add(member).run(() => {});
  }
  void run().then(() => answer(member));
}

/** A step takes only its first answer, so this may be repeated. */
function answer({ step, result }: QueuedStep): void {
  if (!result) step.reject(new Error('The call was given up before it was stored.'));
  else if (result instanceof Error) step.reject(result);
  else step.resolve(result);
}
