import type { Outcome } from '../../ledger/types.ts';
import { causeOf, fateOf, isDamaged, isOutcome, isUnsupported } from '../../stores/step/errors.ts';
import { answerTo, type Owed, Step, type Submit } from '../../stores/step/Step.ts';
import type { Call } from '../Call.ts';
import type { Events } from '../Events.ts';
import { Backlog, OWED_MS } from './Backlog.ts';
import { safeRepeat } from './safeRepeat.ts';

/**
 * The backlog refuses a settlement once it has `MAX_OWED` tasks, and a question about a lost charge at `MAX_QUESTIONS`.
 */
const [MAX_OWED, MAX_QUESTIONS] = [100_000, 1024];
const MAY_HAVE_LANDED =
  'It may have landed, and it has no open hold or idempotency key by which to repeat it safely.';

/**
 * Counts the unanswered settlements that were sent between two drains, which is cheaper than tracking a promise for
 * each.
 */
export interface Wave {
  open: number;
  onEmpty?: () => void;
}

/** A settlement is owed until a store has it. This is the one place that sends one again. */
export class OwedQueue implements Owed {
  readonly backlog: Backlog = new Backlog();
  readonly #report: Events['storeError'];
  /** What `drain` waits for, oldest first, and the call that it settles or gives back. */
  readonly #open = new Map<Promise<unknown>, { since: number; call: Step | undefined }>();

  #wave: Wave = { open: 0 };
  #inFlight = 0;

  constructor(report: Events['storeError']) {
    this.#report = report;
  }

  get isOutage(): boolean {
    return this.backlog.isOutage;
  }

  /** How many calls have a settlement that no store has yet. */
  get count(): number {
    return new Set([...this.#open.values()].flatMap(({ call }) => call ?? [])).size + this.#inFlight;
  }

  sent(): Wave {
    this.#inFlight++;
    this.#wave.open++;
    return this.#wave;
  }

  answered(wave: Wave): void {
    this.#inFlight--;
    if (--wave.open === 0) wave.onEmpty?.();
  }

  settle(step: Step, submit: Submit, answer: Promise<Outcome>): Promise<Outcome | undefined> {
    const call = (step.whole ?? step) as Call;
    let { entries, records } = step;
    let mayHaveLanded = false;
    /**
     * What is reported if the settlement is dropped. Undefined for one in several places, whose parts are each owed
     * separately.
     */
    let whyDropped: string | undefined = 'No store took it within five minutes, or too many were waiting.';
    let cause: unknown;
    function drop(why: typeof whyDropped): undefined {
      whyDropped = why;
    }

    async function judge(error: unknown): Promise<Outcome | undefined> {
      cause = causeOf(error);
      if (isDamaged(cause) || isUnsupported(cause)) return drop((cause as Error).message);
      const fate = await fateOf(error);
      if (isOutcome(fate)) return fate;
      if (fate === 'seen-to') return drop(undefined);
      if (fate === 'unknown' && !mayHaveLanded) {
        const repeat = safeRepeat(step);
        if (repeat === undefined) return drop(MAY_HAVE_LANDED);
        ({ entries, records } = repeat);
        mayHaveLanded = true;
      }
      throw error;
    }
    const again = () => answerTo(submit, new Step('settle', step.now, entries, records, step)).catch(judge);

    const landed = this.backlog.add(again, MAX_OWED, answer.catch(judge)).then((outcome) => {
      if (outcome && !(mayHaveLanded && outcome.status === 'record-conflict')) return outcome;
      const why = outcome ? MAY_HAVE_LANDED : whyDropped;
      if (why) this.#report(call, new Error(why, { cause }), 'A settlement was dropped');
      return undefined;
    });
    this.track(landed, call);
    return landed;
  }

  keepAsking<T>(ask: () => Promise<T>, isForSettlement: boolean): Promise<T | undefined> {
    const answer = this.backlog.add(ask, isForSettlement ? MAX_OWED : MAX_QUESTIONS);
    this.track(answer);
    return answer;
  }

  track(work: Promise<unknown>, call?: Step): void {
    if (this.#open.has(work)) return;
    const since = performance.now();
    // A hung call never ends, and nor does one whose request was cancelled.
    if (this.#open.size >= MAX_QUESTIONS) this.#forgetHung(since);
    this.#open.set(work, { since, call });
    const forget = () => this.#open.delete(work);
    work.then(forget, forget);
  }

  /**
   * Resolves to true once all that is open now has ended and nothing is left to send again, or to false at `timeUp`,
   * `ms` from now.
   */
  async whenPaid(ms: number, timeUp: Promise<'late'>): Promise<boolean> {
    this.backlog.hurry(ms);
    do {
      const wave = this.#wave;
      this.#wave = { open: 0 };
      if (wave.open > 0) this.track(new Promise<void>((resolve) => (wave.onEmpty = resolve)));
      this.#forgetHung(performance.now());
      if ((await Promise.race([Promise.allSettled(this.#open.keys()), timeUp])) === 'late') return false;
    } while (this.backlog.size > 0 && this.#open.size > 0);
    return true;
  }

  #forgetHung(now: number): void {
    for (const [work, { since }] of this.#open) {
      if (since > now - 2 * OWED_MS) break;
      this.#open.delete(work);
    }
  }
}
