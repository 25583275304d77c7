import type { ChargeState } from '@chargepool/wire';
import type { ExecutionArgs, ExecutionResult } from 'graphql';
import { poolOf } from '../../system/config/config.ts';
import type { Runtime } from '../../system/runtime.ts';
import type { Caller, ChargeReceipt, Costs } from '../../system/types.ts';
import { chargeHeaders, HTTP_STATUS } from '../headers.ts';
import type { adapterCharge, Refusal } from '../refusal.ts';
import type { HeaderFormat } from '../types.ts';
import { costExtension } from './costExtension.ts';
import { type Amounts, raiseTo } from './pricing/amounts.ts';
import type { PricedOperation } from './pricing/Pricer.ts';
import { withTypeNames } from './pricing/withTypeNames.ts';
import { toGraphQLError } from './refusal.ts';

/** The plugin's options, checked. */
export interface Terms {
  readonly runtime: Runtime;
  readonly charge: ReturnType<typeof adapterCharge>;
  readonly pool: string | undefined;
  readonly minCost: number;
  readonly maxCost: Costs;
  readonly settle: boolean;
  readonly extensions: boolean;
  readonly formats: readonly HeaderFormat[];
}

/** What one operation owes, and how a result reports it. */
export class Bill {
  readonly requested: Costs;
  readonly #terms: Terms;
  readonly #priced: PricedOperation;
  readonly #pools: readonly (string | undefined)[];
  #addedKey: string | undefined;

  constructor(terms: Terms, priced: PricedOperation, pools: readonly (string | undefined)[]) {
    this.#terms = terms;
    this.#priced = priced;
    this.#pools = pools;
    this.requested = this.#costs(priced.estimate);
  }

  /** Whether a result can change the price. Deferred and streamed parts are paid in full up front. */
  get #settles(): boolean {
    return this.#terms.settle && !this.#priced.plan.incremental;
  }

  /** Charges the estimate, unless it is above `maxCost`. */
  reserve(caller: Caller): Promise<ChargeReceipt | Refusal> | Refusal {
    const { runtime, maxCost } = this.#terms;
    for (const poolId in maxCost) {
      const cost = this.requested[poolId] ?? 0;
      const max = maxCost[poolId] ?? Infinity;
      if (cost > max && !runtime.devBypass) {
        const { label } = poolOf(runtime.pools, poolId);
        return { ok: false, error: { code: 'COST_TOO_HIGH', poolId, label, cost, max }, pools: [] };
      }
    }
    return this.charge(this.requested, caller);
  }

  charge(costs: Costs, caller: Caller): Promise<ChargeReceipt | Refusal> {
    return this.#terms.charge(costs, caller);
  }

  /** The arguments to execute with, so that `actual` can tell the types in the result. */
  prepare(args: ExecutionArgs): ExecutionArgs {
    const typed = this.#settles ? withTypeNames(args.document, this.#priced.plan) : undefined;
    this.#addedKey = typed?.key;
    return typed ? { ...args, document: typed.document } : args;
  }

  /** The cost of a result. It also removes what `prepare` added. */
  actual(result: ExecutionResult): Costs {
    if (!this.#settles) return this.requested;
    const { plan, quote, estimate } = this.#priced;
    const amounts = quote.actual(plan.root, result.data, this.#addedKey);
    // An error can null out work that was done.
    if (result.errors?.length || !result.data) raiseTo(amounts, estimate);
    return this.#costs(amounts);
  }

  differs(actual: Costs): boolean {
    for (const id in actual) if (actual[id] !== this.requested[id]) return true;
    return false;
  }

  /** A copy of the result with the caller's figures. The original may be in a response cache. */
  report<Result extends ExecutionResult>(
    result: Result,
    actual: Costs,
    states: readonly ChargeState[],
    overHttp: boolean,
  ): Result {
    const { runtime, pool, formats } = this.#terms;
    const withHeaders = overHttp && formats.length > 0;
    if (!this.#terms.extensions && !withHeaders) return result;
    const extensions = { ...result.extensions };
    if (this.#terms.extensions) extensions.cost = costExtension(pool, this.requested, actual, states);
    if (withHeaders) {
      const http = extensions.http as { headers?: object } | undefined;
      extensions.http = {
        ...http,
        headers: { ...http?.headers, ...chargeHeaders(formats, states, runtime.now()) },
      };
    }
    return { ...result, extensions };
  }

  /** The result of a refusal. Its body says everything, because a batch or a socket has no status of its own. */
  refuse({ error, pools }: Refusal, overHttp: boolean): ExecutionResult {
    const { runtime, pool, formats } = this.#terms;
    const extensions: Record<string, unknown> = {};
    if (this.#terms.extensions) extensions.cost = costExtension(pool, this.requested, null, pools);
    if (overHttp) {
      extensions.http = {
        status: HTTP_STATUS[error.code],
        headers: chargeHeaders(formats, pools, runtime.now(), error),
      };
    }
    return { errors: [toGraphQLError(error)], extensions };
  }

  /** A pool that only the result may turn out to need is listed at 0, so that it can be settled. */
  #costs(amounts: Amounts): Costs {
    const { plan, touched } = this.#priced;
    const costs: Costs = {};
    this.#pools.forEach((id, place) => {
      if (id === undefined) return;
      if (place === 0) costs[id] = plan.free ? 0 : Math.max(amounts[0]! / 1000, this.#terms.minCost);
      else if (touched[place]! > 0) costs[id] = amounts[place]! / 1000;
    });
    return costs;
  }
}
