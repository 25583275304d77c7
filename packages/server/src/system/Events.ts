import type { ChargeError, ChargeState } from '@chargepool/wire';
import { amountOf, isRecord } from '../stores/step/payment.ts';
import type { Step } from '../stores/step/Step.ts';
import type { Entry, Outcome } from '../stores/step/types.ts';
import type { Alerts } from './Alerts.ts';
import type { Paid } from './charging/once.ts';
import { isImplied } from './charging/payers.ts';
import { statesOf } from './charging/views.ts';
import type { Pool } from './config/config.ts';
import type { Reporter } from './Reporter.ts';
import type { ChargeEvent, Costs } from './types.ts';

/** Hears what is spent and refused without the cost of an event. Amounts are thousandths. It may not throw. */
export interface Bookkeeper {
  charged(step: Step<Pool>, entry: Entry<Pool>, amount: number): void;
  settled(step: Step<Pool>, entry: Entry<Pool>, difference: number, chargedAt: number): void;
  refused(step: Step<Pool>, entry: Entry<Pool>): void;
}

/** Tells `onEvent`, the alerts and the bookkeeper what became of each step. */
export class Events {
  bookkeeper: Bookkeeper | undefined;
  readonly #reporter: Reporter;
  readonly #alerts: Alerts | undefined;
  readonly #isHeard: boolean;

  constructor(reporter: Reporter, alerts: Alerts | undefined) {
    this.#reporter = reporter;
    this.#alerts = alerts;
    this.#isHeard = reporter.has('onEvent');
  }

  sending(step: Step): void {
    if (this.#isHeard) step.sentAt = performance.now();
  }

  charged(step: Step<Pool>, outcome: Outcome): void {
    this.#alerts?.check(step, outcome);
    for (let i = 0; this.bookkeeper && i < step.entries.length; i++) {
      const amount = chargedAmount(step, outcome, i);
      if (isListed(step.entries[i]!, amount)) this.bookkeeper.charged(step, step.entries[i]!, amount);
    }
    if (!this.#isHeard) return;
    const costs = costsOf(step.entries, (i) => chargedAmount(step, outcome, i));
    this.#reporter.tell('onEvent', {
      type: 'charged',
      costs,
      pools: statesOf(step, outcome),
      ...common(step),
    });
  }

  /** There is no outcome if the store failed. */
  refused(step: Step<Pool>, error: ChargeError, dryRun: boolean, outcome?: Outcome): void {
    // An alert that could not be claimed gets another chance, though its bucket admits nothing more.
    if (outcome) this.#alerts?.check(step, outcome);
    if ('poolId' in error)
      this.bookkeeper?.refused(step, step.entries.find(({ pool }) => pool.id === error.poolId)!);
    if (!this.#isHeard) return;
    const costs = costsOf(step.entries, (i) => step.entries[i]!.amount);
    this.#reporter.tell('onEvent', { type: 'refused', costs, error: { ...error }, dryRun, ...common(step) });
    // The `charged` event that may follow a dry run is for the same trip.
    step.sentAt = undefined;
  }

  settled(
    paid: Paid,
    amounts: number[],
    step: Step<Pool>,
    outcome: Outcome,
    states: () => ChargeState[],
  ): void {
    this.#alerts?.check(step, outcome);
    const { entries, payments } = paid;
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
    for (let i = 0; this.bookkeeper && i < entries.length; i++) {
      const difference = (actual(i) ?? 0) - (charged(i) ?? 0);
      if (difference !== 0) this.bookkeeper.settled(step, entries[i]!, difference, paid.at);
    }
    if (!this.#isHeard) return;
    this.#reporter.tell('onEvent', {
      type: 'settled',
      costs: costsOf(entries, charged),
      actual: costsOf(entries, actual),
      pools: states(),
      ...common(step),
    });
  }

  storeError(step: Step, cause: unknown): void {
    this.#reporter.failure('The store failed', cause);
    if (!this.#isHeard) return;
    const poolIds = step.entries.filter((entry) => !isRecord(entry)).map(({ pool }) => pool.id);
    const operation = step.kind === 'override' ? 'topOff' : step.kind;
    this.#reporter.tell('onEvent', { type: 'store-error', operation, poolIds, cause, ...common(step) });
  }
}

function chargedAmount(step: Step, outcome: Outcome, index: number): number | undefined {
  return outcome.short?.includes(index) ? undefined : amountOf(step, outcome, index);
}

/** A balance that is only there for overflow is listed if it paid something. */
function isListed(entry: Entry, amount: number | undefined): amount is number {
  return amount !== undefined && !isRecord(entry) && (amount > 0 || !isImplied(entry));
}

function costsOf(entries: readonly Entry[], amountAt: (index: number) => number | undefined): Costs {
  const costs: Costs = {};
  entries.forEach((entry, i) => {
    const amount = amountAt(i);
    if (isListed(entry, amount)) costs[entry.pool.id] = amount / 1000;
  });
  return costs;
}

function common({ subject, sentAt }: Step): Pick<ChargeEvent, 'subject' | 'storeMs'> {
  return { subject, storeMs: sentAt === undefined ? undefined : performance.now() - sentAt };
}
