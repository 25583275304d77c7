import type { ChargeError, ChargeState } from '@chargepool/wire';
import { isSlots } from '../ledger/kinds/states.ts';
import { costOf } from '../ledger/operations.ts';
import type { ChargeLine } from '../ledger/settlement.ts';
import type { Effect, Entry, Outcome } from '../ledger/types.ts';
import type { Call, Origin } from './Call.ts';
import { chargeIdOf, type Paid } from './charging/Paid.ts';
import { isNamed, isPriced } from './charging/payers.ts';
import { statesOf } from './charging/states.ts';
import type { Pool } from './config/Pool.ts';
import type { Reporter } from './Reporter.ts';
import type { ChargeEvent, Costs } from './types.ts';

/** Hears what is spent and refused without the cost of an event. Amounts are thousandths. It may not throw. */
export interface Bookkeeper {
  /** How long it has the store keep its figures, in milliseconds. */
  readonly retention: number;
  charged(call: Call, entry: Entry<Pool>, amount: number): void;
  settled(call: Call, entry: Entry<Pool>, difference: number, chargedAt: number): void;
  refused(call: Call, entry: Entry<Pool>): void;
  /** Stores what it has heard. It rejects if the store fails. */
  flush(): Promise<void>;
}

interface Checker {
  check(call: Call, outcome: Outcome<Pool>): void;
}

/** Tells `onEvent`, the alerts, the journals' pages and the bookkeeper what became of each call. */
export class Events {
  bookkeeper: Bookkeeper | undefined;
  readonly alerts: Checker | undefined;
  readonly #pages: Checker | undefined;
  readonly #reporter: Reporter;
  readonly #isHeard: boolean;

  constructor(reporter: Reporter, alerts: Checker | undefined, pages: Checker | undefined) {
    this.#pages = pages;
    this.#reporter = reporter;
    this.alerts = alerts;
    this.#isHeard = reporter.has('onEvent');
  }

  sending(call: Call): void {
    if (this.#isHeard) call.sentAt = performance.now();
  }

  charged(paid: Paid, call: Call, outcome: Outcome<Pool>): void {
    this.alerts?.check(call, outcome);
    this.#pages?.check(call, outcome);
    if (this.bookkeeper) book(this.bookkeeper, call, outcome);
    if (this.#isHeard) this.#tellCharged(paid, call, outcome);
  }

  /** For an owner's change, in which holds may lapse too. */
  changed(call: Call, outcome: Outcome<Pool>): void {
    this.#pages?.check(call, outcome);
    for (const effect of outcome.effects)
      if (this.bookkeeper) bookMove(this.bookkeeper, call, effect, effect.amount, call.now);
  }

  /** A repeat is no new charge, but what it holds again is in the books until it is settled. */
  heldAgain(call: Call, { effects }: Outcome<Pool>): void {
    for (const effect of effects)
      if (this.bookkeeper && !isSlots(effect.bucket)) bookMove(this.bookkeeper, call, effect, 0, call.now);
  }

  #tellCharged(paid: Paid, call: Call, outcome: Outcome<Pool>): void {
    const { effects } = outcome;
    const amounts = effects.map((_, i) => takenAt(outcome, i));
    this.#tell(call, {
      type: 'charged',
      costs: costsOf(effects, amounts),
      pools: statesOf(call, outcome),
      chargeId: chargeIdOf(paid),
      paid: movements(outcome),
      subject: call.origin.subject,
      storeMs: storeMsOf(call),
      at: call.now,
    });
  }

  /** Adds what only some callers give. Spreading the fields together would take longer than a charge in memory. */
  #tell({ origin }: Call, event: ChargeEvent): void {
    const { subjects, idempotencyKey, note, actor } = origin;
    if (subjects) event.subjects = subjects;
    if (idempotencyKey) event.idempotencyKey = idempotencyKey;
    this.#reporter.tell('onEvent', note || actor ? Object.assign(event, remarksOf(origin)) : event);
  }

  /** There is no outcome if the store failed. */
  refused(call: Call, error: ChargeError, dryRun: boolean, outcome?: Outcome<Pool>): void {
    if (outcome) this.alerts?.check(call, outcome);
    const { entries } = call;
    if (error.code !== 'CHARGE_UNAVAILABLE')
      this.bookkeeper?.refused(call, entries.find(({ pool }) => pool.id === error.poolId)!);
    if (!this.#isHeard) return;
    const costs = costsOf(
      entries.map((entry) => ({ entry })),
      entries.map(costOf),
    );
    this.#tell(call, { type: 'refused', costs, error: { ...error }, dryRun, ...common(call) });
    // The `charged` event that may follow a dry run is for the same trip.
    call.sentAt = undefined;
  }

  settled(
    paid: Paid,
    amounts: number[],
    call: Call,
    outcome: Outcome<Pool>,
    states: () => ChargeState[],
  ): void {
    this.alerts?.check(call, outcome);
    this.#pages?.check(call, outcome);
    const { lines } = paid;
    if (this.bookkeeper) {
      for (const effect of outcome.effects) bookMove(this.bookkeeper, call, effect, 0, paid.at);
      lines.forEach((line, i) => {
        const difference = isUnlimited(line) ? amounts[i]! - costOf(line.entry) : 0;
        if (difference !== 0) this.bookkeeper!.settled(call, line.entry, difference, paid.at);
      });
    }
    if (!this.#isHeard) return;
    const charged = lines.map((line) => (isUnlimited(line) ? costOf(line.entry) : line.payment?.taken));
    const actual = actualShares(lines, charged, amounts, outcome.effects);
    this.#tell(call, {
      type: 'settled',
      costs: costsOf(lines, charged),
      actual: costsOf(lines, actual),
      pools: states(),
      chargeId: chargeIdOf(paid),
      paid: movements(outcome),
      ...common(call),
    });
  }

  /** `what` is how the log puts it. */
  storeError(call: Call, cause: unknown, what = 'The store failed'): void {
    this.#reporter.failure(what, cause);
    if (!this.#isHeard) return;
    const poolIds = call.entries
      .filter(({ op }) => op.type !== 'lapse' && (op.type !== 'collect' || call.kind === 'settle'))
      .map(({ pool }) => pool.id);
    const operation = call.kind === 'override' ? 'topOff' : call.kind === 'record' ? 'grant' : call.kind;
    this.#tell(call, { type: 'store-error', operation, poolIds, cause, ...common(call) });
  }
}

/** A pool with no limit stores nothing, but its cost is still of interest. A dry run that was short has none. */
function isUnlimited({ entry, payment, isRemoved }: ChargeLine<Pool>): boolean {
  return payment === undefined && isPriced(entry) && !entry.pool.dryRun && !isRemoved;
}

function book(bookkeeper: Bookkeeper, call: Call, outcome: Outcome<Pool>): void {
  for (let i = 0; i < outcome.effects.length; i++) {
    const effect = outcome.effects[i]!;
    const { entry, payment } = effect;
    const taken = takenAt(outcome, i);
    if (isListed(entry, taken)) bookkeeper.charged(call, entry, taken);
    bookMove(bookkeeper, call, effect, payment?.taken ?? 0, call.now);
  }
}

/** Books what a step did to a bucket besides the charge of `taken`: a settlement, a debt that was collected, or holds that lapsed. */
function bookMove(
  bookkeeper: Bookkeeper,
  call: Call,
  effect: Effect<Pool>,
  taken: number,
  chargedAt: number,
): void {
  const moved = effect.amount - taken + (effect.lapsedAmount ?? 0);
  if (moved !== 0) bookkeeper.settled(call, effect.entry, moved, chargedAt);
}

/** What a charge counts as in one of its buckets. Undefined for a dry run that was short. */
function takenAt({ effects, shortfalls }: Outcome<Pool>, at: number): number | undefined {
  const { entry, payment } = effects[at]!;
  return shortfalls.some(({ index }) => index === at) ? undefined : (payment?.taken ?? costOf(entry));
}

/**
 * How this charge's actual cost falls on its pools and their balances. An event's `paid` also has what moved for other
 * charges.
 */
function actualShares(
  lines: readonly ChargeLine<Pool>[],
  charged: (number | undefined)[],
  amounts: number[],
  effects: readonly Effect<Pool>[],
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

function movements({ effects }: Outcome<Pool>): Costs {
  const moved: Costs = {};
  for (const { entry, bucket, paid } of effects)
    if (paid !== 0 && !isSlots(bucket)) moved[entry.pool.id] = paid / 1000;
  return moved;
}

/** A balance that is only there for overflow is listed if it paid something. */
function isListed(entry: Entry, amount: number | undefined): amount is number {
  return amount !== undefined && (amount > 0 || isNamed(entry));
}

function costsOf(lines: readonly { entry: Entry }[], amounts: (number | undefined)[]): Costs {
  const costs: Costs = {};
  lines.forEach(({ entry }, i) => {
    if (isListed(entry, amounts[i])) costs[entry.pool.id] = amounts[i] / 1000;
  });
  return costs;
}

function common(call: Call): Pick<ChargeEvent, 'subject' | 'storeMs' | 'at'> {
  return { subject: call.origin.subject, storeMs: storeMsOf(call), at: call.now };
}

function storeMsOf({ sentAt }: Call): number | undefined {
  return sentAt === undefined ? undefined : performance.now() - sentAt;
}

export function remarksOf({ note, actor }: Origin): { note?: string; actor?: string } | undefined {
  return note || actor ? { ...(note && { note }), ...(actor && { actor }) } : undefined;
}
