import type { ChargeError } from '@chargepool/wire';
import { amountOf, isRecord } from '../stores/payment.ts';
import type { Step } from '../stores/Step.ts';
import type { Entry, Outcome } from '../stores/types.ts';
import type { Paid } from './charging/once.ts';
import { isImplied } from './charging/payers.ts';
import type { Pool } from './config/config.ts';
import { show } from './show.ts';
import type { ChargeEvent, Costs, SystemConfig } from './types.ts';

const WARNING_INTERVAL_MS = 10_000;
/** Some kinds quote what a caller sent, so their number is bounded. */
const MAX_MISTAKES = 200;

/** Tells `onEvent` and the log what happened. Nothing that they do reaches a request. */
export class Reporter {
  readonly #onEvent: SystemConfig['onEvent'];
  readonly #warn: SystemConfig['warn'];
  readonly #waitUntil: SystemConfig['waitUntil'];
  readonly #mistakes = new Set<string>();
  readonly #warnedAt = new Map<string, number>();

  constructor({ onEvent, waitUntil, warn = (message) => console.warn(message) }: SystemConfig) {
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
    if (this.#onEvent)
      this.#emit({
        type: 'charged',
        costs: costsOf(step.entries, (i) =>
          outcome.short?.includes(i) ? undefined : amountOf(step, outcome, i),
        ),
        ...common(step),
      });
  }

  refused(step: Step<Pool>, error: ChargeError, dryRun: boolean): void {
    if (!this.#onEvent) return;
    this.#emit({
      type: 'refused',
      costs: costsOf(step.entries, (i) => step.entries[i]!.amount),
      error: { ...error },
      dryRun,
      ...common(step),
    });
    // The `charged` event that may follow a dry run is for the same trip.
    step.sentAt = undefined;
  }

  settled({ entries, payments }: Paid, amounts: number[], step: Step<Pool>, outcome: Outcome): void {
    if (!this.#onEvent) return;
    // A pool with no limit stores nothing, but its cost is still of interest. A dry run that was short has none.
    const charged = (i: number) =>
      payments[i]?.taken ?? (entries[i]!.pool.dryRun ? undefined : entries[i]!.amount);
    const actual = (i: number) => {
      const before = charged(i);
      if (!payments[i]) return before === undefined ? undefined : amounts[i];
      const at = step.entries.findIndex(({ pool }) => pool === entries[i]!.pool);
      return at < 0 || entries[i]!.limits.algorithm === 'l'
        ? before
        : before! + amountOf(step, outcome, at) - step.entries[at]!.credit;
    };
    this.#emit({
      type: 'settled',
      costs: costsOf(entries, charged),
      actual: costsOf(entries, actual),
      ...common(step),
    });
  }

  storeError(step: Step, cause: unknown): void {
    this.failure('The store failed', cause);
    if (!this.#onEvent) return;
    const poolIds = step.entries.filter((entry) => !isRecord(entry)).map(({ pool }) => pool.id);
    const operation = step.kind === 'override' ? 'topOff' : step.kind;
    this.#emit({ type: 'store-error', operation, poolIds, cause, ...common(step) });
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

/** Amounts by pool. A balance that is only there for overflow is listed if it paid something. */
function costsOf(entries: readonly Entry[], amountAt: (index: number) => number | undefined): Costs {
  const costs: Costs = {};
  entries.forEach((entry, i) => {
    const amount = isRecord(entry) ? undefined : amountAt(i);
    if (amount !== undefined && (amount > 0 || !isImplied(entry))) costs[entry.pool.id] = amount / 1000;
  });
  return costs;
}

function common({ subject, sentAt }: Step): Pick<ChargeEvent, 'subject' | 'storeMs'> {
  return { subject, storeMs: sentAt === undefined ? undefined : performance.now() - sentAt };
}
