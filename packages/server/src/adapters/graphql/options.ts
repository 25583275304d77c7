import type { Duration } from '@chargepool/wire';
import { checkedAmount } from '../../system/charging/entries.ts';
import { checkDuration } from '../../system/config/fields.ts';
import { poolOf } from '../../system/config/Pool.ts';
import type { Costs } from '../../system/types.ts';
import { checkChoice, checkOptions } from '../checkOptions.ts';
import { headerFormats } from '../headers.ts';
import { adapterCharge } from '../refusal.ts';
import { runtimeOf } from '../runtimeOf.ts';
import type { Awaitable, HeaderFormat, Identify } from '../types.ts';
import type { Terms } from './Bill.ts';
import type { PlanSettings } from './pricing/compilePlan.ts';
import { SETTING_NAMES } from './pricing/Pricer.ts';

/** Options of `useCharge` and `chargePlugin`. */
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
  /** With `'on-error'`, a field whose resolver threw does not pay its own weight. Default `'never'`. */
  refund?: 'never' | 'on-error';
  /** Shows the estimate as `held` until the operation settles, for this long at most. */
  hold?: Duration;
  /** The arguments that size any list or connection which has no `@listSize`. */
  slicingArguments?: readonly string[];
  /** Report `extensions.cost`. Default true. */
  extensions?: boolean;
  /** Rate limit headers to send. Default: none but `Retry-After`. */
  headers?: HeaderFormat | readonly HeaderFormat[];
}

const OPTION_NAMES = [
  'pool',
  'identify',
  'skip',
  'minCost',
  'maxCost',
  'settle',
  'refund',
  'hold',
  'slicingArguments',
  'extensions',
  'headers',
  ...SETTING_NAMES,
];

export function checkedTerms(place: string, charges: object, options: UseChargeOptions<object>): Terms {
  checkOptions(place, options, OPTION_NAMES);
  const runtime = runtimeOf(charges);
  const {
    pool,
    minCost = 1,
    maxCost = {},
    settle = true,
    extensions = true,
    refund = 'never',
    hold,
  } = options;
  checkChoice('refund', refund, ['never', 'on-error']);
  if (hold !== undefined) checkDuration('hold', hold, place);
  if (refund === 'on-error' && !settle) throw new TypeError(`${place}: refund needs settle, which is false.`);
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
    refund,
    hold,
    extensions,
    formats: headerFormats(options.headers),
  };
}
