import type { ChargeError } from '@chargepool/wire';
import type { Step } from '../stores/Step.ts';
import type { Outcome } from '../stores/types.ts';
import type { Pool } from './config/config.ts';
import type { ChargeConfig, ChargeEvent, Costs } from './types.ts';

const WARNING_INTERVAL_MS = 10_000;

/** Tells `onEvent` and the log what happened. Nothing that they do reaches a request. */
export class Reporter {
  readonly #onEvent: ChargeConfig['onEvent'];
  readonly #warn: ChargeConfig['warn'];
  readonly #warnedAt = new Map<string, number>();

  constructor({ onEvent, warn = (message) => console.warn(message) }: ChargeConfig) {
    this.#onEvent = onEvent;
    this.#warn = warn;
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
    this.#warning('The store failed', cause);
    if (!this.#onEvent) return;
    const poolIds = step.entries.map(({ pool }) => pool.id);
    this.#emit({ type: 'store-error', operation: step.kind, poolIds, cause, ...common(step) });
  }

  #emit(event: ChargeEvent): void {
    try {
      const result = this.#onEvent!(event);
      if (result instanceof Promise) result.catch((cause) => this.#warning('onEvent failed', cause));
    } catch (cause) {
      this.#warning('onEvent failed', cause);
    }
  }

  #warning(what: string, cause: unknown): void {
    const now = performance.now();
    if (!this.#warn || now - (this.#warnedAt.get(what) ?? -Infinity) < WARNING_INTERVAL_MS) return;
    this.#warnedAt.set(what, now);
    try {
      const reason = String(cause).replace(/\s+/g, ' ').slice(0, 300);
      this.#warn(`[chargepool] ${what}: ${reason} (repeats are not logged for 10 s)`);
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
