import { isSlots } from '../../ledger/kinds/states.ts';
import { withNewer } from '../../system/charging/states.ts';
import { poolOf } from '../../system/config/poolOf.ts';
import type { Caller, ChargeReceipt, Costs } from '../../system/types.ts';
import { payLate } from '../payLate.ts';
import { adapterCharge } from '../refusal.ts';
import type { Bill, Terms } from './Bill.ts';

/**
 * Keeps what is paid equal to a bill. An error or a hang-up ends an operation while resolvers are still running. Their
 * weights then move to a charge of their own, which settles when they return, and whatever else comes late is added.
 */
export class Payments {
  readonly #bill: Bill;
  readonly #caller: Caller;
  #paid: Costs = {};
  #forRunning: { receipt: ChargeReceipt; costs: Costs } | undefined;
  #queue: Promise<void> | undefined;
  #isQueued = false;

  constructor(bill: Bill, caller: Caller) {
    this.#bill = bill;
    this.#caller = caller;
  }

  /** Settles the reservation to `actual`. Gives undefined if that needs no visit to the store. */
  settle(receipt: ChargeReceipt, actual: Costs): Promise<void> | undefined {
    const { terms, requested } = this.#bill;
    const running = withoutSlots(terms, this.#bill.running());
    this.#paid = mapCosts(requested, (id) => less(actual[id], running[id]));
    const isExact = isNothing(running) && Object.keys(actual).every((id) => actual[id] === requested[id]);
    this.#queue = isExact && terms.hold === undefined ? undefined : this.#settle(receipt, actual, running);
    this.followUp();
    return this.#queue;
  }

  /** Stops further resolvers, and pays for those that return later. `paid` is what the bill has had so far. */
  followUp(paid: Costs = this.#paid): void {
    const { tally } = this.#bill;
    this.#paid = paid;
    if (!tally) return;
    tally.isClosed = true;
    tally.onChange = () => this.catchUp();
  }

  catchUp(): void {
    if (this.#isQueued) return;
    this.#isQueued = true;
    this.#queue = Promise.resolve(this.#queue).then(() => {
      this.#isQueued = false;
      return this.#payRest();
    });
    this.#bill.terms.runtime.reporter.background(this.#queue);
  }

  async #settle(receipt: ChargeReceipt, actual: Costs, running: Costs): Promise<void> {
    await receipt.settle(this.#paid);
    if (!isNothing(running)) {
      const costs = mapCosts(running, (id) => less(actual[id], this.#paid[id]));
      const kept = await adapterCharge(this.#bill.terms.runtime)(costs, this.#caller);
      if (kept.ok) this.#forRunning = { receipt: kept, costs };
      // The answer shows the receipt's states, in which these weights have just been given back.
      receipt.pools = withNewer(receipt.pools, kept.pools);
    }
    await this.#payRest();
  }

  async #payRest(): Promise<void> {
    const bill = this.#bill;
    const kept = this.#forRunning;
    const owed = (id: string, actual: Costs) => less(actual[id], this.#paid[id]);
    if (kept && isNothing(bill.running())) {
      const actual = bill.actual();
      this.#forRunning = undefined;
      await kept.receipt.settle(this.#book(mapCosts(kept.costs, (id) => owed(id, actual))));
    }
    const actual = withoutSlots(bill.terms, bill.actual());
    const rest = mapCosts(actual, (id) => less(owed(id, actual), this.#forRunning?.costs[id]));
    await payLate(bill.terms.runtime, this.#book(rest), this.#caller);
  }

  #book(costs: Costs): Costs {
    this.#paid = { ...this.#paid, ...mapCosts(costs, (id) => (this.#paid[id] ?? 0) + costs[id]!) };
    return costs;
  }
}

/** Stops further resolvers, and resolves once those with a weight have returned. Undefined if none is running. */
export function whenReturned(bill: Bill): Promise<void> | undefined {
  const { tally } = bill;
  if (!tally || isNothing(bill.running())) return undefined;
  tally.isClosed = true;
  return new Promise((resolve) => (tally.onChange = () => isNothing(bill.running()) && resolve()));
}

/** An operation holds its slots from its start to its end, so no later charge takes any. */
export function withoutSlots({ runtime }: Terms, costs: Costs): Costs {
  return mapCosts(costs, (id) => (isSlots(poolOf(runtime.pools, id).limits) ? undefined : costs[id]));
}

/** A pool is left out if its amount is undefined. */
function mapCosts(costs: Costs, amountOf: (id: string) => number | undefined): Costs {
  const mapped: Costs = {};
  for (const id of Object.keys(costs)) {
    const amount = amountOf(id);
    if (amount !== undefined) mapped[id] = amount;
  }
  return mapped;
}

function less(amount = 0, other = 0): number {
  return Math.max(0, Math.round((amount - other) * 1000) / 1000);
}

function isNothing(costs: Costs): boolean {
  return Object.values(costs).every((amount) => amount === 0);
}
