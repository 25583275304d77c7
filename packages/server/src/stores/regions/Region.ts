import type { Effect } from '../../ledger/types.ts';
import { within } from '../../platform.ts';
import { type Backend, Step, type StepHost } from '../engine/Step.ts';
import { send } from '../engine/send.ts';
import { causeOf, isError } from '../errors.ts';
import { type Change, PendingChanges } from '../PendingChanges.ts';

/** The most buckets whose changes are on their way at once. */
const MAX_SENDING = 3000;
const [DEADLINE_MS, MAX_RETRY_MS] = [5000, 2000];
/** A round that takes this long belonged to a request that was cancelled. */
const LOST_MS = 30_000;

/** The changes to one bucket that are being sent, in order, and the step that last carried the first of them. */
interface Delivery {
  readonly changes: Change[];
  step?: Step | undefined;
}

/** One region's Redis, and the changes that this process has made elsewhere and must still send to it. */
export class Region {
  readonly name: string;
  readonly backend: Backend;
  readonly #maxOwed: number;
  readonly #pending = new Map<string, PendingChanges>();
  #sending: Delivery[] = [];
  /** The system's time at the last change. A step that is dated too early is still right. */
  #now = 0;
  #round: Promise<void> | undefined;
  /** The round that will take what is added now. */
  #next: { done: Promise<void>; lostAt: number } | undefined;
  #failures = 0;
  #retry: { at: number; timer: ReturnType<typeof setTimeout> } | undefined;
  #lost = 0;

  constructor(name: string, backend: Backend, maxOwed: number) {
    this.name = name;
    this.backend = backend;
    this.#maxOwed = maxOwed;
  }

  /** Sends what a step wrote in another region, in the background. */
  replicate({ host, kind, now }: Step, effects: Effect[]): void {
    // An owner's changes get twice the room, so that a backlog of charges does not crowd them out.
    const room = this.#maxOwed * (kind === 'charge' || kind === 'settle' ? 1 : 2);
    this.#now = now;
    for (const effect of effects) {
      const { key } = effect.entry;
      if (!this.#pending.has(key) && this.#pending.size < room)
        this.#pending.set(key, new PendingChanges(effect.entry));
      if (this.#pending.has(key)) this.#pending.get(key)!.add(effect, now);
      else
        host.reporter.failure(
          `Region "${this.name}" is too far behind`,
          `${++this.#lost} changes are lost to it so far.`,
        );
    }
    this.#sendSoon(host);
    if (this.#next) host.retries.track(this.#next.done);
  }

  #sendSoon(host: StepHost): void {
    const time = performance.now();
    if (this.#retry && time < this.#retry.at) return;
    if (this.#next && time > this.#next.lostAt) this.#next = this.#round = undefined;
    if (!this.#next) {
      const done = Promise.resolve(this.#round).then(() => {
        if (this.#next?.done === done) this.#next = undefined;
        this.#round = this.#sendRounds(host);
        return this.#round;
      });
      this.#next = { done, lostAt: time + LOST_MS };
    }
    host.reporter.background(this.#next.done);
  }

  /** Sends until nothing is left, a later round is waiting to take over, or the region fails. It never rejects. */
  async #sendRounds(host: StepHost): Promise<void> {
    while (!this.#next && this.#sending.length + this.#pending.size > 0) {
      for (const [key, pending] of this.#sending.length === 0 ? this.#pending : []) {
        this.#pending.delete(key);
        if (this.#sending.push({ changes: pending.list(this.#now) }) === MAX_SENDING) break;
      }
      const results = await Promise.allSettled(
        this.#sending.map((delivery) => this.#deliver(host, delivery)),
      );
      this.#sending = this.#sending.filter(({ changes }) => changes.length > 0);
      const failed = results.find((result) => result.status === 'rejected');
      if (failed) return this.#retryLater(host, failed.reason);
      this.#failures = 0;
    }
  }

  #retryLater(host: StepHost, cause: unknown): void {
    host.reporter.failure(`Region "${this.name}" is away, and will be told later`, causeOf(cause));
    const pause = Math.min(50 * 2 ** this.#failures++, MAX_RETRY_MS);
    clearTimeout(this.#retry?.timer);
    const timer = setTimeout(() => {
      this.#retry = undefined;
      this.#sendSoon(host);
    }, pause);
    timer.unref?.();
    this.#retry = { at: performance.now() + pause, timer };
  }

  /** A change is sent again only once the region has said that its last step did not land. So each counts once. */
  async #deliver(host: StepHost, delivery: Delivery): Promise<void> {
    const { changes } = delivery;
    for (let change = changes[0]; change; change = changes[0]) {
      if (delivery.step) delivery.step.isWithdrawn = true;
      if (typeof (await delivery.step?.findOut?.(delivery.step)) !== 'object') {
        delivery.step = new Step(host, change[0], [change[1]], {}, [], this.#now);
        delivery.step.isReplication = true;
        await within(DEADLINE_MS, send(this.backend, delivery.step)).catch((cause) => {
          if (!isError(cause, 'DamagedError')) throw cause;
          host.reporter.failure(`Region "${this.name}" missed a change`, cause);
        });
      }
      if (changes[0] === change && changes.shift()) delivery.step = undefined;
    }
  }
}
