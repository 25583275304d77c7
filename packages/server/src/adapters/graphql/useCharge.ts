import type { Plugin } from '@envelop/core';
import type { GraphQLSchema } from 'graphql';
import { checkedAmount } from '../../system/charging/entries.ts';
import { poolOf } from '../../system/config/Pool.ts';
import type { ChargeMethods, Costs } from '../../system/types.ts';
import { checkOptions } from '../checkOptions.ts';
import { headerFormats } from '../headers.ts';
import { adapterCharge } from '../refusal.ts';
import { runtimeOf } from '../runtimeOf.ts';
import type { Awaitable, HeaderFormat, Identify } from '../types.ts';
import type { Terms } from './Bill.ts';
import { markCacheHits } from './cacheHits.ts';
import { chargeHooks } from './chargeHooks.ts';
import type { PlanSettings } from './pricing/compilePlan.ts';
import { Pricer, planSettings, SETTING_NAMES } from './pricing/Pricer.ts';
import { watchLists } from './Tally.ts';

/** Options of `useCharge`. */
export interface UseChargeOptions<Context, Id extends string = string, Payer extends string = string>
  extends Partial<PlanSettings> {
  /** The pool of every weight that names none. Without it, only weights that name a pool are charged. */
  pool?: Id;
  /** Who pays. Without it, all callers share one bucket. */
  identify?: Identify<Context, Id, Payer>;
  /** Lets an operation through unpriced and uncharged. */
  skip?: (context: Context) => Awaitable<boolean>;
  /** The least that `pool` is charged for an operation that is not free. Default 1. */
  minCost?: number;
  /** Refuses a higher estimate with COST_TOO_HIGH. A number is for `pool`, or without that for every pool. */
  maxCost?: number | Costs<Id>;
  /** Settle to the actual cost after execution. Default true. */
  settle?: boolean;
  /** Report `extensions.cost`. Default true. */
  extensions?: boolean;
  /** Rate limit headers for Yoga to send. Default: none but `Retry-After`. */
  headers?: HeaderFormat | readonly HeaderFormat[];
}

const OPTION_NAMES = [
  'pool',
  'identify',
  'skip',
  'minCost',
  'maxCost',
  'settle',
  'extensions',
  'headers',
  ...SETTING_NAMES,
];

/**
 * An Envelop plugin that charges each operation its estimate before it runs, and settles to the actual cost.
 *
 * @example
 * createYoga({ schema, plugins: [useCharge(charges, { pool: 'api', identify: (ctx: Context) => ctx.user?.id })] });
 */
export function useCharge<
  Id extends string,
  Context extends object = { request: Request },
  Payer extends string = string,
>(
  charges: ChargeMethods<Id, Payer>,
  typedOptions: UseChargeOptions<Context, NoInfer<Id>, NoInfer<Payer>> = {},
): Plugin<Context> {
  const options = typedOptions as UseChargeOptions<object>;
  checkOptions('useCharge', options, OPTION_NAMES);
  const terms = checkedTerms(charges, options);
  const settings = planSettings(options);
  const pricers = new WeakMap<GraphQLSchema, Pricer>();

  function pricerFor(schema: GraphQLSchema): Pricer {
    if (!pricers.has(schema)) {
      const { pools: knownPools, reporter } = terms.runtime;
      const pricer = new Pricer(schema, { pool: terms.pool, knownPools, reporter }, settings);
      if (terms.settle) watchLists(pricer.table);
      pricers.set(schema, pricer);
    }
    return pricers.get(schema)!;
  }

  const hooks = chargeHooks(charges as unknown as ChargeMethods, terms, options, pricerFor);
  let runsLast = false;
  const last: Plugin = {
    ...hooks,
    onPluginInit({ plugins }) {
      runsLast = true;
      markCacheHits(plugins);
    },
  };
  const plugin: Plugin = {
    // The hooks go after every other plugin's, so an operation that one of those stops is never charged,
    // none of them can replace the executor that settles, and a cache stores a result before it has a cost.
    onPluginInit({ plugins }) {
      // Through `useEnvelop`, they are in the list already.
      if (plugins.includes(last)) plugins.splice(plugins.indexOf(last), 1);
      plugins.push(last);
    },
    onSchemaChange: ({ schema }) => void pricerFor(schema),
    // Should a host not let the list be extended, charging from here is better than not charging.
    onExecute: (payload) => (runsLast ? undefined : hooks.onExecute(payload)),
    onSubscribe: (payload) => (runsLast ? undefined : hooks.onSubscribe(payload)),
  };
  return plugin as unknown as Plugin<Context>;
}

function checkedTerms(charges: object, options: UseChargeOptions<object>): Terms {
  const runtime = runtimeOf(charges);
  const { pool, minCost = 1, maxCost = {}, settle = true, extensions = true } = options;
  if (pool !== undefined) checkedAmount(minCost, 'minCost', poolOf(runtime.pools, pool).id);
  const capped = pool === undefined ? [...runtime.pools.keys()] : [pool];
  const caps = typeof maxCost === 'object' ? maxCost : Object.fromEntries(capped.map((id) => [id, maxCost]));
  for (const [id, max] of Object.entries(caps))
    checkedAmount(max === Infinity ? 0 : max, 'maxCost', poolOf(runtime.pools, id).id);
  return {
    runtime,
    charge: adapterCharge(runtime, 'debt'),
    pool,
    minCost,
    maxCost: caps,
    settle,
    extensions,
    formats: headerFormats(options.headers),
  };
}
