import { LANE_TTL_MS } from './protocol.ts';

/** A question to Redis about a batch whose fate is unknown. `ask` throws for as long as Redis does not answer it. */
interface Inquiry {
  ask(): Promise<void>;
  giveUp(): void;
  readonly giveUpAt: number;
}

/** Batches being asked after. The fate of any more stays unknown, unless they hold a settlement, which is owed. */
const [MAX_INQUIRIES, MAX_OWED] = [1024, 100_000];
const [FIRST_PAUSE_MS, LONGEST_PAUSE_MS] = [25, 2000];
/** How many are asked at once, when Redis answers again. */
const AT_ONCE = 32;
/** A probe that has been silent for this long is hung, or was cancelled with its request. Another takes over. */
const LAPSE_MS = 5000;

/** One probe for all the open questions of a store, so that an outage sees no more requests however many calls failed. */
export class Inquiries {
  readonly #queue = new Set<Inquiry>();
  #probe: { aliveAt: number } | undefined;
  #pause = FIRST_PAUSE_MS;

  /** Whether Redis has failed the probe for a while, so that quick retries are wasted. */
  get isOutage(): boolean {
    return this.#queue.size > 0 && this.#pause >= 800;
  }

  /** Gives the answer; or undefined if there is no room, or none came while the lane was remembered. */
  add<Answer>(ask: () => Promise<Answer>, isOwed: boolean): Promise<Answer | undefined> {
    const now = performance.now();
    this.#expire(now);
    return new Promise((resolve) => {
      if (this.#queue.size >= (isOwed ? MAX_OWED : MAX_INQUIRIES)) resolve(undefined);
      else
        this.#queue.add({
          ask: () => ask().then(resolve),
          giveUp: () => resolve(undefined),
          giveUpAt: now + LANE_TTL_MS / 2,
        });
      this.resume();
    });
  }

  /** Starts the probe if there are questions and none is running. */
  resume(): void {
    if (this.#queue.size > 0 && !(this.#probe && this.#probe.aliveAt > performance.now() - LAPSE_MS))
      void this.#run();
  }

  async #run(): Promise<void> {
    const probe = { aliveAt: performance.now() };
    this.#probe = probe;
    for (let width = 1; this.#queue.size > 0 && this.#probe === probe; ) {
      if (width === 1) await new Promise((resolve) => setTimeout(resolve, this.#pause).unref?.());
      probe.aliveAt = performance.now();
      this.#expire(probe.aliveAt);
      const answered = (await Promise.all(this.#next(width).map((inquiry) => this.#ask(inquiry)))).includes(
        true,
      );
      width = answered ? AT_ONCE : 1;
      this.#pause = answered ? FIRST_PAUSE_MS : Math.min(2 * this.#pause, LONGEST_PAUSE_MS);
    }
    if (this.#probe === probe) this.#probe = undefined;
  }

  /** Those that are asked go to the back, so that one dead node of a Cluster does not hold up the others. */
  #next(count: number): Inquiry[] {
    const next: Inquiry[] = [];
    for (const inquiry of this.#queue) if (next.push(inquiry) === count) break;
    for (const inquiry of next) if (this.#queue.delete(inquiry)) this.#queue.add(inquiry);
    return next;
  }

  #ask(inquiry: Inquiry): Promise<boolean> {
    return inquiry.ask().then(
      () => this.#queue.delete(inquiry),
      () => false,
    );
  }

  #expire(now: number): void {
    for (const inquiry of this.#queue) {
      if (inquiry.giveUpAt > now) break;
      this.#queue.delete(inquiry);
      inquiry.giveUp();
    }
  }
}
