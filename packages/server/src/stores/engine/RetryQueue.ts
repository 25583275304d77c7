/** How long a task is tried. */
export const RETRY_MS = 300_000;
const MAX_TASKS = 100_000;
const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS, DRAINING_PAUSE_MS] = [25, 2000, 100];
/** How many tasks run at once, when the store answers again. */
const AT_ONCE = 32;
/** A timer that is this late was cancelled with its request, as happens on Workers. */
const LOST_TIMER_MS = 5000;

/** A task that is waiting for its next try. `wake(false)` tells it to give up. */
type Waiter = { readonly giveUpAt: number; readonly wake: (mayTry: boolean) => void };

/** Work that `drain` waits for. `settles` names the call, if the work is a settlement that no store has yet. */
type Tracked = { readonly since: number; readonly settles: object | undefined; readonly isRecovery: boolean };

/**
 * Tries tasks again for five minutes. During an outage it probes with one task at a time, so the store sees no more requests
 * however many calls have failed. It runs on real time, because an injected clock may stand still, and it never keeps the
 * process alive.
 */
export class RetryQueue {
  /** After this long, a request that the store has not answered is taken for lost. */
  readonly hungMs: number;
  /** A task that fails goes to the back, so that a dead node does not hold up the others. */
  readonly #waiting = new Set<Waiter>();
  /** The next probe's first choice: it may be for another node than all that have failed so far. */
  #newest: Waiter | undefined;
  /** The tasks started since the last probe that have not ended. Hung ones thus do not use up `AT_ONCE`. */
  #running = new Set<Waiter>();
  #pause = FIRST_PAUSE_MS;
  #probe: { timer: ReturnType<typeof setTimeout>; at: number } | undefined;
  #drainingUntil = 0;
  readonly #tracked = new Map<Promise<unknown>, Tracked>();

  /** The settlements in flight that were sent since the last drain. Counting is cheaper than tracking each. */
  #sent: { count: number; onNone?: () => void } = { count: 0 };
  #inFlight = 0;

  constructor(timeoutMs: number) {
    this.hungMs = Math.max(5000, timeoutMs);
  }

  /** Whether probes have failed for a while, so that a store's own quick retries would be wasted. */
  get isOutage(): boolean {
    return this.#waiting.size > 0 && this.#pause >= 800;
  }

  /** Calls `attempt` until it resolves, in the caller's async context. Returns undefined if time or room runs out. */
  async retry<T>(attempt: () => Promise<T>): Promise<T | undefined> {
    const giveUpAt = performance.now() + RETRY_MS;
    for (let tries = 0; tries > 0 || this.#waiting.size < MAX_TASKS; tries++) {
      let waiter!: Waiter;
      const turn = new Promise<boolean>((wake) => (waiter = { giveUpAt, wake }));
      this.#waiting.add(waiter);
      if (tries === 0) this.#newest = waiter;
      this.resume();
      if (!(await turn)) break;
      const [result] = await Promise.allSettled([attempt()]);
      this.#running.delete(waiter);
      if (result.status === 'rejected') continue;
      this.#pause = FIRST_PAUSE_MS;
      if (this.#running.size <= AT_ONCE / 2) for (const next of this.#waiting) if (!this.#start(next)) break;
      this.#schedule();
      return result.value;
    }
    return undefined;
  }

  /** Starts the probe's timer if tasks are waiting, and it is not running. */
  resume(): void {
    if (this.#waiting.size > 0 && !(this.#probe && this.#probe.at > performance.now() - LOST_TIMER_MS))
      this.#schedule();
  }

  #schedule(): void {
    clearTimeout(this.#probe?.timer);
    this.#probe = undefined;
    if (this.#waiting.size === 0) return;
    const now = performance.now();
    const pause = Math.min(this.#pause, now < this.#drainingUntil ? DRAINING_PAUSE_MS : Infinity);
    this.#probe = { timer: setTimeout(this.#sendProbe, pause), at: now + pause };
    this.#probe.timer.unref?.();
  }

  readonly #sendProbe = (): void => {
    const now = performance.now();
    for (const waiter of this.#waiting)
      if (waiter.giveUpAt <= now && this.#waiting.delete(waiter)) waiter.wake(false);
    const [next] = this.#waiting.has(this.#newest!) ? [this.#newest] : this.#waiting;
    this.#newest = undefined;
    this.#running = new Set();
    if (next) this.#start(next);
    this.#pause = next ? Math.min(2 * this.#pause, LONGEST_PAUSE_MS) : FIRST_PAUSE_MS;
    this.#schedule();
  };

  #start(waiter: Waiter): boolean {
    if (this.#running.size >= AT_ONCE) return false;
    this.#waiting.delete(waiter);
    this.#running.add(waiter);
    waiter.wake(true);
    return true;
  }

  /** Has `drain` wait for work that outlasts its call. It waits for a recovery even if that starts later. */
  track(work: Promise<unknown>, settles?: object, isRecovery = false): void {
    if (this.#tracked.size >= 1024) this.#forgetLostWork();
    this.#tracked.set(work, { since: performance.now(), settles, isRecovery });
    const forget = () => this.#tracked.delete(work);
    work.then(forget, forget);
  }

  /** Has `drain` wait for a settlement until the function that this returns is called. */
  countSettlement(): () => void {
    const sent = this.#sent;
    sent.count++;
    this.#inFlight++;
    return () => {
      this.#inFlight--;
      if (--sent.count === 0) sent.onNone?.();
    };
  }

  /** Work whose request was cancelled never ends. */
  #forgetLostWork(): void {
    for (const [work, { since }] of this.#tracked) {
      if (since > performance.now() - 2 * RETRY_MS) break;
      this.#tracked.delete(work);
    }
  }

  /** How many calls have a settlement that no store has yet. */
  get owed(): number {
    return new Set([...this.#tracked.values()].flatMap(({ settles }) => settles ?? [])).size + this.#inFlight;
  }

  /** Resolves once the work that is tracked now has ended, and any recovery from it. For `ms`, it probes more often. */
  async drain(ms: number): Promise<void> {
    this.#drainingUntil = Math.max(this.#drainingUntil, performance.now() + ms);
    this.#sendProbe();
    this.#forgetLostWork();
    const sent = this.#sent;
    this.#sent = { count: 0 };
    if (sent.count > 0) this.track(new Promise<void>((resolve) => (sent.onNone = resolve)));
    for (
      let open = [...this.#tracked];
      open.length > 0;
      open = [...this.#tracked].filter(([, each]) => each.isRecovery)
    )
      await Promise.allSettled(open.map(([work]) => work));
  }
}
