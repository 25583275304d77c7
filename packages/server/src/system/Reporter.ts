import type { ChargeError } from '@chargepool/wire';
import type { Step } from '../stores/Step.ts';
import type { Outcome } from '../stores/types.ts';
import type { Pool } from './config/config.ts';
import { show } from './show.ts';
import type { ChargeConfig, ChargeEvent, Costs } from './types.ts';

const WARNING_INTERVAL_MS = 10_000;
/** Some kinds quote what a caller sent, so their number is bounded. */
const MAX_MISTAKES = 200;

/** Tells `onEvent` and the log what happened. Nothing that they do reaches a request. */
export class Reporter {
  readonly #onEvent: ChargeConfig['onEvent'];
  readonly #warn: ChargeConfig['warn'];
  readonly #waitUntil: ChargeConfig['waitUntil'];
  readonly #mistakes = new Set<string>();
  readonly #warnedAt = new Map<string, number>();

  constructor({ onEvent, waitUntil, warn = (message) => console.warn(message) }: ChargeConfig) {
    this.#onEvent = onEvent;
    this.#warn = warn;
    this.#waitUntil = waitUntil;
  }

  /** Keeps the platform alive for work that outlasts its call. A failure is logged. */
  background(work: Promise<unknown>): void {
    const heard = work.catch((cause) => this.failure('Background work failed', cause));
    try {
      // Called as a plain function: the platform's own throws if it is given another `this`.
      this.#waitUntil?.call(undefined, heard);
    } catch (cause) {
      this.failure('waitUntil failed', cause);
    }
  }

  /** Warns of a probable mistake, once for each `kind`. The message names the cause and the cure. */
  mistake(kind: string, message: string): void {
    if (this.#mistakes.has(kind) || this.#mistakes.size >= MAX_MISTAKES) return;
    this.#mistakes.add(kind);
    this.#log(message);
  }

  sending(step: Step): void {
    if (this.#onEvent) step.sentAt = performance.now();
  }

  charged(step: Step<Pool>, outcome: Outcome): void {
    if (this.#onEvent) this.#emit({ type: 'charged', costs: costsOf(step, outcome.short), ...common(step) });
  }

  refused(step: Step<Pool>, error: ChargeError, dryRun: boolean): void {
    if (!this.#onEvent) return;
    this.#emit({ type: 'refused', costs: costsOf(step), error: { ...error }, dryRun, ...common(step) });
    // The `charged` event that may follow a dry run is for the same trip.
    step.sentAt = undefined;
  }

  settled(charge: Step<Pool>, { short }: Outcome, actual: number[], settle: Step<Pool>): void {
    if (!this.#onEvent) return;
    this.#emit({
      type: 'settled',
      costs: costsOf(charge, short),
      actual: costsOf(charge, short, actual),
      ...common(settle),
    });
  }

  storeError(step: Step, cause: unknown): void {
    this.failure('The store failed', cause);
    if (!this.#onEvent) return;
    const poolIds = step.entries.map(({ pool }) => pool.id);
    this.#emit({ type: 'store-error', operation: step.kind, poolIds, cause, ...common(step) });
  }

  #emit(event: ChargeEvent): void {
    try {
      const result = this.#onEvent!(event);
      if (result instanceof Promise) result.catch((cause) => this.failure('onEvent failed', cause));
    } catch (cause) {
      this.failure('onEvent failed', cause);
    }
  }

  failure(what: string, cause: unknown): void {
    const now = performance.now();
    if (!this.#warn || now - (this.#warnedAt.get(what) ?? -Infinity) < WARNING_INTERVAL_MS) return;
    this.#warnedAt.set(what, now);
    const reason = typeof cause === 'string' || cause instanceof Error ? `${cause}` : show(cause);
    this.#log(`${what}: ${reason.replace(/\s+/g, ' ').slice(0, 300)} (repeats are not logged for 10 s)`);
  }

  #log(message: string): void {
    try {
      if (this.#warn) this.#warn(`[chargepool] ${message}`);
    } catch {
      // A broken logger leaves nowhere to report to.
    }
  }
}

/** The step's amounts, or `amounts` in their place, without the dry runs that were `short` and so paid nothing. */
function costsOf({ entries }: Step, short?: readonly number[], amounts?: readonly number[]): Costs {
  const costs: Costs = {};
  entries.forEach((entry, i) => {
    if (!short?.includes(i)) costs[entry.pool.id] = (amounts?.[i] ?? entry.amount) / 1000;
  });
  return costs;
}

function common({ subject, sentAt }: Step): Pick<ChargeEvent, 'subject' | 'storeMs'> {
  return { subject, storeMs: sentAt === undefined ? undefined : performance.now() - sentAt };
}
