import type { Duration } from '@chargepool/wire';
import type { ExecutionArgs, ExecutionResult } from 'graphql';
import { show } from '../../show.ts';
import { forClient, markIfHidden } from '../../system/charging/hidden.ts';
import { poolOf } from '../../system/config/poolOf.ts';
import type { Runtime } from '../../system/runtime.ts';
import type { Caller, ChargeReceipt, Costs } from '../../system/types.ts';
import type { AdapterCharge, Refusal } from '../refusal.ts';
import type { HeaderFormat } from '../types.ts';
import { type Amounts, addTo, raiseTo } from './pricing/amounts.ts';
import type { PricedOperation } from './pricing/Pricer.ts';
import type { PriceTable } from './pricing/PriceTable.ts';
import { withTypeNames } from './pricing/withTypeNames.ts';
import type { Sight } from './sightOf.ts';
import { Tally } from './Tally.ts';
import { offerTally } from './talliesOf.ts';

/** The plugin's options, checked. */
export interface Terms {
  readonly runtime: Runtime;
  /** It refuses even an amount of 0 from a pool that is in debt. */
  readonly charge: AdapterCharge;
  readonly pool: string | undefined;
  readonly minCost: number;
  readonly maxCost: Costs;
  readonly settle: boolean;
  readonly refund: 'never' | 'on-error';
  readonly hold: Duration | undefined;
  readonly extensions: boolean;
  readonly formats: readonly HeaderFormat[];
}

/** The tables whose resolvers have been seen to run, so that a silent tally means that nothing ran. */
const seenRunning = new WeakSet<PriceTable>();

/** What one operation owes. */
export class Bill {
  readonly terms: Terms;
  readonly requested: Costs;
  /** The alias of the type names that only pricing asked for. */
  addedKey: string | undefined;
  /** Undefined if the estimate is the price. */
  tally: Tally | undefined;
  readonly #priced: PricedOperation;
  readonly #table: PriceTable;
  readonly #sight: Sight;
  /** What the result proves, and what the tally may add to that. The estimate, until there is a result. */
  #found: { least: Amounts; tallied?: { discount: Amounts; countsUnknown: boolean } };
  #isAbandoned = false;
  #isClean = true;

  constructor(terms: Terms, priced: PricedOperation, table: PriceTable, sight: Sight) {
    this.terms = terms;
    this.#sight = sight;
    this.#priced = priced;
    this.#table = table;
    this.#found = { least: priced.estimate };
    this.requested = this.#costs(priced.estimate);
  }

  /** Charges the estimate, unless it is above `maxCost`. */
  reserve(caller: Caller): Promise<ChargeReceipt | Refusal> | Refusal {
    const { runtime, maxCost, charge, hold } = this.terms;
    for (const poolId in maxCost) {
      const cost = this.requested[poolId] ?? 0;
      const max = maxCost[poolId] ?? Infinity;
      if (cost > max && !runtime.devBypass) {
        const { label } = poolOf(runtime.pools, poolId);
        return {
          ok: false,
          error: forClient(markIfHidden(runtime.pools, { code: 'COST_TOO_HIGH', poolId, label, cost, max })),
          pools: [],
        };
      }
    }
    return charge(this.requested, hold === undefined ? caller : { ...caller, hold });
  }

  /** The path of the field that adds most to the estimate in this pool. Empty if none adds anything. */
  dearestPath(poolId: string): string[] {
    const place = this.#table.pools.indexOf(poolId);
    return place < 0 ? [] : this.#priced.quote.dearestPath(this.#priced.plan.root, place);
  }

  /** Has the resolvers that run with this context report to the bill. */
  watch(context: unknown, role: Parameters<typeof offerTally>[1]['role']): void {
    const { terms } = this;
    if (this.#sight === 'nothing') return;
    // Whatever a resolver throws once its caller has left, the cause is the caller.
    const refunds = (error: unknown) =>
      terms.refund === 'on-error' &&
      !this.#isAbandoned &&
      !Object(context).request?.signal?.aborted &&
      Object(error).name !== 'AbortError';
    this.tally = new Tally(this.#table, this.#priced.node, refunds);
    offerTally(context, { plugin: terms, tally: this.tally, role });
  }

  /** The arguments to execute with, so that the result tells the types that its price depends on. */
  withTypeNames(args: ExecutionArgs): ExecutionArgs {
    const typed = this.tally ? withTypeNames(args.document, this.#priced.plan) : undefined;
    this.addedKey = typed?.key;
    return typed ? { ...args, document: typed.document } : args;
  }

  /** Takes note of the result, and removes the added type names. Its `ending` is `cut` if its caller has left. */
  read(result: ExecutionResult, ending: 'clean' | 'failed' | 'cut'): void {
    const { tally } = this;
    if (!tally) return;
    const { plan, quote, estimate } = this.#priced;
    const isClean = ending === 'clean' && Boolean(result.data) && !result.errors?.length;
    if (tally.hasRun) seenRunning.add(this.#table);
    const ranHere = tally.hasRun || (!result.data && seenRunning.has(this.#table));
    const isSeen = ranHere && !tally.isAmbiguous && !tally.hasDelegated && this.#sight === 'all';
    const { amounts, discount } = quote.actual(plan.root, result.data, this.addedKey, isSeen);
    // An error can hide work that was done out of sight.
    if (!isSeen && !isClean) raiseTo(amounts, estimate);
    this.#isAbandoned = ending === 'cut';
    this.#isClean = isClean;
    this.#found = {
      // The result cannot tell how often an executor ran a field that was deferred too.
      least: isSeen && plan.defers ? this.#table.zero : amounts,
      ...((isSeen || !isClean) && { tallied: { discount, countsUnknown: !isClean || plan.defers } }),
    };
  }

  /** The cost as it stands. Resolvers that outlast their operation can still change it. */
  actual(): Costs {
    const { tally } = this;
    if (!tally) return this.requested;
    const { least, tallied } = this.#found;
    const amounts = tallied ? tally.total(tallied.countsUnknown) : this.#table.zero.slice();
    if (tallied) addTo(amounts, tallied.discount, -1);
    if (tallied) addTo(amounts, this.#priced.plan.root.variants[0]!.weight);
    raiseTo(amounts, least);
    // A resolver may turn out to have delegated only after its operation has ended.
    if (tally.hasDelegated && !this.#isClean) raiseTo(amounts, this.#priced.estimate);
    return this.#costs(amounts, tally.corrections());
  }

  /** The own weights of the resolvers that are still running, by pool. */
  running(): Costs {
    const costs: Costs = {};
    for (const [place, id] of this.#table.pools.entries())
      if (id !== undefined && this.tally?.running[place]) costs[id] = this.tally.running[place] / 1000;
    return costs;
  }

  /** For a subscription whose `subscribe` function threw. */
  refundRoot(): void {
    const { plan, quote, estimate } = this.#priced;
    const least = estimate.slice();
    for (const { site } of plan.root.variants[0]!.fields) addTo(least, quote.priceOf(site).own, -1);
    if (this.tally?.corrections().size === 0) this.#found = { least };
  }

  /** Starts again from nothing, for a subscription's next event. */
  reset(): void {
    this.tally?.reset();
    this.#isClean = false;
    this.#found = { least: this.#table.zero, tallied: { discount: this.#table.zero, countsUnknown: true } };
  }

  /** A pool that only the result may turn out to need is listed at 0, so that it can be settled. */
  #costs(amounts: Amounts, corrections?: Map<string, number>): Costs {
    const { plan, touched } = this.#priced;
    const { runtime, minCost } = this.terms;
    const costs: Costs = {};
    this.#table.pools.forEach((id, place) => {
      if (id === undefined) return;
      const amount = Math.max(0, amounts[place]! + (corrections?.get(id) ?? 0)) / 1000;
      if (place === 0) costs[id] = plan.free ? 0 : Math.max(amount, minCost);
      else if (touched[place]! > 0) costs[id] = amount;
    });
    for (const [id, amount] of corrections ?? []) {
      if (Object.hasOwn(costs, id) || amount <= 0 || !runtime.pools.has(id)) continue;
      costs[id] = amount / 1000;
      runtime.reporter.mistake(
        `unreserved ${id}`,
        `A resolver settled pool ${show(id)}, which its operation did not reserve. It is paid, but an empty bucket cannot stop it. Give the field a @cost in that pool.`,
      );
    }
    return costs;
  }
}
