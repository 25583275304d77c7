import type { ChargeError, ChargeState } from '@chargepool/wire';
import { isSlots } from '../ledger/kinds/states.ts';
import { costOf, movesCredits } from '../ledger/operations.ts';
import type { ChargeLine } from '../ledger/settlement.ts';
import type { Effect, Entry, Outcome } from '../ledger/types.ts';
import type { Origin, Step } from '../stores/engine/Step.ts';
import type { Alerts } from './Alerts.ts';
import { chargeIdOf, type Paid } from './charging/Paid.ts';
import { isNamed, isPriced, ownerOf } from './charging/payers.ts';
import { statesOf } from './charging/states.ts';
import type { Pages } from './journal/Pages.ts';
import type { Reporter } from './Reporter.ts';
import type { AuditedChange, ChargeEvent, Costs } from './types.ts';

/** Hears what is spent and refused, without the cost of an event. It may not throw. */
export interface Bookkeeper {
  /** How long it has the store keep its figures, in milliseconds. */
  readonly retention: number;
  charged(step: Step, outcome: Outcome): void;
  refused(step: Step, error: ChargeError): void;
  settled(step: Step, outcome: Outcome, paid: Paid, amounts: number[]): void;
  /** For an owner's change, or a repeated charge that holds its cost again. */
  changed(step: Step, outcome: Outcome): void;
  /** Stores what it has heard. It rejects if the store fails. */
  flush(): Promise<void>;
}

/** Tells `onEvent`, `onAudit`, the alerts, the journals' pages and the bookkeeper what became of each step. */
export class Events {
  bookkeeper: Bookkeeper | undefined;
  readonly #alerts: Alerts | undefined;
  readonly #pages: Pages | undefined;
  readonly #reporter: Reporter;
  readonly #hasListener: boolean;

  constructor(reporter: Reporter, alerts: Alerts | undefined, pages: Pages | undefined) {
    this.#reporter = reporter;
    this.#alerts = alerts;
    this.#pages = pages;
    this.#hasListener = reporter.has('onEvent');
  }

  charged(paid: Paid, step: Step, outcome: Outcome): void {
    this.#alerts?.check(step, outcome);
    this.#pages?.check(step, outcome);
    this.bookkeeper?.charged(step, outcome);
    if (!this.#hasListener) return;
    const { entries } = step;
    this.#tell(step, {
      type: 'charged',
      costs: costsOf(
        entries,
        entries.map((_, i) => takenAt(outcome, i)),
      ),
      pools: statesOf(step, outcome),
      chargeId: chargeIdOf(paid),
      paid: movements(outcome),
      subject: step.origin.subject,
      storeMs: storeMsOf(step),
      at: step.now,
    });
  }

  /** For a step that is no charge and no settlement. Holds may lapse in it too. */
  changed(step: Step, outcome: Outcome): void {
    this.#pages?.check(step, outcome);
    this.bookkeeper?.changed(step, outcome);
  }

  /** For an owner's change to the step's first bucket. */
  audited(step: Step, outcome: Outcome, change: AuditedChange): void {
    const {
      entries: [entry],
      origin,
      records,
      now,
    } = step;
    const key = records.length > 0 && { idempotencyKey: origin.idempotencyKey! };
    const where = { poolId: entry!.pool.id, subject: ownerOf(entry!, origin.subject), at: now };
    this.#reporter.tell('onAudit', { ...change, ...key, ...where, ...remarksOf(origin) });
    if (movesCredits(step.kind)) this.#alerts?.check(step, outcome);
  }

  /** Adds what only some callers give. Spreading the fields together would take longer than a charge in memory. */
  #tell({ origin }: Step, event: ChargeEvent): void {
    const { subjects, idempotencyKey, note, actor } = origin;
    if (subjects) event.subjects = subjects;
    if (idempotencyKey) event.idempotencyKey = idempotencyKey;
    this.#reporter.tell('onEvent', note || actor ? Object.assign(event, remarksOf(origin)) : event);
  }

  /** There is no outcome if the store failed. */
  refused(step: Step, error: ChargeError, dryRun: boolean, outcome?: Outcome): void {
    if (outcome) this.#alerts?.check(step, outcome);
    this.bookkeeper?.refused(step, error);
    if (!this.#hasListener) return;
    const costs = costsOf(step.entries, step.entries.map(costOf));
    this.#tell(step, { type: 'refused', costs, error: { ...error }, dryRun, ...common(step) });
    // The `charged` event that may follow a dry run is for the same trip.
    step.sentAt = undefined;
  }

  settled(paid: Paid, amounts: number[], step: Step, outcome: Outcome, states: () => ChargeState[]): void {
    this.#alerts?.check(step, outcome);
    this.#pages?.check(step, outcome);
    this.bookkeeper?.settled(step, outcome, paid, amounts);
    if (!this.#hasListener) return;
    const { lines } = paid;
    const entries = lines.map(({ entry }) => entry);
    const charged = lines.map((line) => (isUnlimited(line) ? costOf(line.entry) : line.payment?.taken));
    const actual = actualShares(lines, charged, amounts, outcome.effects);
    this.#tell(step, {
      type: 'settled',
      costs: costsOf(entries, charged),
      actual: costsOf(entries, actual),
      pools: states(),
      chargeId: chargeIdOf(paid),
      paid: movements(outcome),
      ...common(step),
    });
  }

  /** `what` is how the log puts it. */
  storeError(step: Step, cause: unknown, what = 'The store failed'): void {
    this.#reporter.failure(what, cause);
    if (!this.#hasListener) return;
    const poolIds = step.entries
      .filter(({ op }) => op.type !== 'lapse' && (op.type !== 'collect' || step.kind === 'settle'))
      .map(({ pool }) => pool.id);
    // The only records that a call writes by themselves mark a charge as repeated, or open a journal that is being read.
    const operation = step.kind !== 'record' ? step.kind : step.entries.length === 0 ? 'charge' : 'read';
    this.#tell(step, { type: 'store-error', operation, poolIds, cause, ...common(step) });
  }
}

/** A pool with no limit stores nothing, but its cost is still of interest. A dry run that was short has none. */
export function isUnlimited({ entry, payment, isRemoved }: ChargeLine): boolean {
  return payment === undefined && isPriced(entry) && !entry.pool.dryRun && !isRemoved;
}

/** What a charge counts as in one of its buckets. Undefined for a dry run that was short. */
export function takenAt({ effects, shortfalls }: Outcome, at: number): number | undefined {
  const { entry, payment } = effects[at]!;
  return shortfalls.some(({ index }) => index === at) ? undefined : (payment?.taken ?? costOf(entry));
}

/**
 * How this charge's actual cost falls on its pools and their balances. An event's `paid` also has what moved for other
 * charges.
 */
function actualShares(
  lines: readonly ChargeLine[],
  charged: (number | undefined)[],
  amounts: number[],
  effects: readonly Effect[],
): (number | undefined)[] {
  const shares = [...charged];
  lines.forEach(({ entry }, i) => {
    const taken = charged[i];
    if (taken === undefined) return;
    const extra = amounts[i]! - costOf(entry);
    const balance = lines.findIndex((line) => line.entry.pool.id === entry.overflow?.balanceId);
    const booked = effects.find((effect) => effect.entry.pool === entry.pool)?.amount ?? extra;
    const own = extra > 0 ? Math.max(0, Math.min(extra, booked)) : Math.min(0, amounts[i]! - taken);
    shares[i]! += balance < 0 ? Math.max(extra, -taken) : own;
    if (balance >= 0) shares[balance]! += extra - own;
  });
  return shares;
}

function movements({ effects }: Outcome): Costs {
  const moved: Costs = {};
  for (const { entry, bucket, paid } of effects)
    if (paid !== 0 && !isSlots(bucket)) moved[entry.pool.id] = paid / 1000;
  return moved;
}

/** A balance that is only there for overflow is listed if it paid something. */
export function isListed(entry: Entry, amount: number | undefined): amount is number {
  return amount !== undefined && (amount > 0 || isNamed(entry));
}

function costsOf(entries: readonly Entry[], amounts: (number | undefined)[]): Costs {
  const costs: Costs = {};
  entries.forEach((entry, i) => {
    if (isListed(entry, amounts[i])) costs[entry.pool.id] = amounts[i] / 1000;
  });
  return costs;
}

function common(step: Step): Pick<ChargeEvent, 'subject' | 'storeMs' | 'at'> {
  return { subject: step.origin.subject, storeMs: storeMsOf(step), at: step.now };
}

function storeMsOf({ sentAt }: Step): number | undefined {
  return sentAt === undefined ? undefined : performance.now() - sentAt;
}

function remarksOf({ note, actor }: Origin): { note?: string; actor?: string } | undefined {
  return note || actor ? { ...(note && { note }), ...(actor && { actor }) } : undefined;
}
