import type { Duration } from '@chargepool/wire';
import { checkedAmount } from '../../system/charging/amounts.ts';
import { poolOf } from '../../system/config/poolOf.ts';
import type { Costs } from '../../system/types.ts';
import {
  ANYTHING,
  checkOptions,
  durationField,
  type Fields,
  FUNCTION,
  field,
  isByName,
  ofType,
  oneOf,
} from '../../validate.ts';
import { headerFormats } from '../headers.ts';
import { CALLBACK } from '../optionFields.ts';
import { adapterCharge } from '../refusal.ts';
import { runtimeOf } from '../runtimeOf.ts';
import type { Awaitable, HeaderFormat, Identify, Note } from '../types.ts';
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
  /** Resolvers hand work to other servers, so a result with errors pays at least its estimate. Default false. */
  gateway?: boolean;
  /** With `'on-error'`, a field whose resolver threw does not pay its own weight. Default `'never'`. */
  refund?: 'never' | 'on-error';
  /** Shows the estimate as `held` until the operation settles, for this long at most. */
  hold?: Duration;
  /** For a journal and for events. Default: the names of the operation's root fields. */
  note?: Note<Context>;
  /** The arguments, or dotted paths into them, that size any list, connection or page which has no `@listSize`. */
  slicingArguments?: readonly string[];
  /** Report `extensions.cost`. Default true. */
  extensions?: boolean;
  /** Rate limit headers to send. Default: none but `Retry-After`. */
  headers?: HeaderFormat | readonly HeaderFormat[];
}

const FIELDS: Fields = {
  ...Object.fromEntries(
    ['note', 'slicingArguments', 'headers', ...SETTING_NAMES].map((name) => [name, ANYTHING]),
  ),
  pool: ofType('string'),
  identify: FUNCTION,
  skip: CALLBACK,
  minCost: ofType('number'),
  maxCost: field('a number or amounts by pool', (value) => typeof value === 'number' || isByName(value)),
  refund: oneOf('never', 'on-error'),
  hold: durationField(1),
  settle: ofType('boolean'),
  gateway: ofType('boolean'),
  extensions: ofType('boolean'),
};

export function checkedTerms(heading: string, charges: object, options: UseChargeOptions<object>): Terms {
  checkOptions(FIELDS, options, heading);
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
  if (refund === 'on-error' && !settle)
    throw new TypeError(`${heading}: refund needs settle, which is false.`);
  const capped = pool === undefined ? [...runtime.pools.keys()] : [pool];
  for (const id of capped) checkedAmount(minCost, 'minCost', poolOf(runtime.pools, id).id);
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
