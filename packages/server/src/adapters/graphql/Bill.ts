import type { ExecutionArgs, ExecutionResult } from 'graphql';
import { forClient, markIfHidden } from '../../system/charging/hidden.ts';
import { poolOf } from '../../system/config/Pool.ts';
import type { Runtime } from '../../system/runtime.ts';
import type { Caller, Costs, IssuedReceipt } from '../../system/types.ts';
import type { AdapterCharge, Refusal } from '../refusal.ts';
import type { HeaderFormat } from '../types.ts';
import { type Amounts, raiseTo } from './pricing/amounts.ts';
import type { PricedOperation } from './pricing/Pricer.ts';
import { withTypeNames } from './pricing/withTypeNames.ts';
import { Tally } from './Tally.ts';

/** The plugin's options, checked. */
export interface Terms {
  readonly runtime: Runtime;
  readonly charge: AdapterCharge;
  readonly pool: string | undefined;
  readonly minCost: number;
  readonly maxCost: Costs;
  readonly settle: boolean;
  readonly extensions: boolean;
  readonly formats: readonly HeaderFormat[];
}

/** What one operation owes. */
export class Bill {
  readonly terms: Terms;
  readonly requested: Costs;
  /** The alias of the type names that only pricing asked for. */
  addedKey: string | undefined;
  readonly #priced: PricedOperation;
  readonly #pools: readonly (string | undefined)[];
  #tally: Tally | undefined;

  constructor(terms: Terms, priced: PricedOperation, pools: readonly (string | undefined)[]) {
    this.terms = terms;
    this.#priced = priced;
    this.#pools = pools;
    this.requested = this.#costs(priced.estimate);
  }

  /** Charges the estimate, unless it is above `maxCost`. */
  reserve(caller: Caller): Promise<IssuedReceipt | Refusal> | Refusal {
    const { runtime, maxCost, charge } = this.terms;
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
    return charge(this.requested, caller);
  }

  /** The arguments to execute with, so that `actual` can tell the types in the result and the lists behind it. */
  prepare(args: ExecutionArgs): ExecutionArgs {
    if (!this.terms.settle) return args;
    this.#tally = new Tally(args.contextValue, this.#priced.node);
    const typed = withTypeNames(args.document, this.#priced.plan);
    this.addedKey = typed?.key;
    return typed ? { ...args, document: typed.document } : args;
  }

  /** The cost of a result, which is not `whole` if execution was cut short. It also removes what `prepare` added. */
  actual(result: ExecutionResult, whole = true): Costs {
    const tally = this.#tally;
    if (!tally) return this.requested;
    const { plan, quote, estimate } = this.#priced;
    const amounts = quote.actual(plan.root, result.data, this.addedKey);
    tally.state = 'closed';
    if (whole && result.data && !result.errors?.length) return this.#costs(amounts);

    // An error can null out work that was done.
    raiseTo(amounts, estimate);
    if (!whole || tally.iterated || hasLostData(result)) {
      raiseTo(amounts, quote.observed(plan.root, tally.lists));
      tally.state = 'cut';
    }
    return this.#costs(amounts);
  }

  differs(actual: Costs): boolean {
    for (const id in actual) if (actual[id] !== this.requested[id]) return true;
    return false;
  }

  /** A pool that only the result may turn out to need is listed at 0, so that it can be settled. */
  #costs(amounts: Amounts): Costs {
    const { plan, touched } = this.#priced;
    const costs: Costs = {};
    this.#pools.forEach((id, place) => {
      if (id === undefined) return;
      if (place === 0) costs[id] = plan.free ? 0 : Math.max(amounts[0]! / 1000, this.terms.minCost);
      else if (touched[place]! > 0) costs[id] = amounts[place]! / 1000;
    });
    return costs;
  }
}

/** Whether an error has nulled more than its own field. */
function hasLostData({ data, errors = [] }: ExecutionResult): boolean {
  const parentOf = (path: readonly (string | number)[]) =>
    path.slice(0, -1).reduce<unknown>((value, key) => (value as Record<string, unknown> | null)?.[key], data);
  return !data || errors.some(({ path }) => !path || !parentOf(path));
}
