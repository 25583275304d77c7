import type { Duration } from '@chargepool/wire';
import { isSlots } from '../ledger/kinds/states.ts';
import { show } from '../show.ts';
import { checkedAmount } from '../system/charging/amounts.ts';
import { poolOf } from '../system/config/poolOf.ts';
import type { Runtime } from '../system/runtime.ts';
import type { Costs } from '../system/types.ts';
import { isByName } from '../validate.ts';
import { callerResolver } from './callerResolver.ts';
import { noteAdder } from './noteAdder.ts';
import { RunningCharge } from './RunningCharge.ts';
import { skippedReceipt } from './receipts.ts';
import { adapterCharge, type Refusal } from './refusal.ts';
import type { Awaitable, Cost, Identify, Note, RefundPolicy } from './types.ts';

interface PolicyOptions<Source> {
  cost?: Cost<Source> | undefined;
  identify?: Identify<Source> | undefined;
  skip?: ((source: Source) => Awaitable<boolean>) | undefined;
  refund?: RefundPolicy | undefined;
  hold?: Duration | undefined;
  note?: Note<Source> | undefined;
}

/** What one procedure or route costs, and when that is given back. */
export interface ChargePolicy<Source> {
  /** The costs by pool, with null where a function decides. */
  readonly listed: Record<string, number | null>;
  /** Charges one call, unless `skip` lets it through or it is `free`. `signal` tells that its caller has left. */
  charge(source: Source, signal: AbortSignal | undefined, free?: boolean): Promise<RunningCharge | Refusal>;
}

/** Checks at start-up all that can be checked before a request. `nameOf` gives the default note. */
export function createChargePolicy<Source>(
  runtime: Runtime,
  target: string | Costs,
  options: PolicyOptions<Source>,
  nameOf: (source: Source) => string,
): ChargePolicy<Source> {
  const { cost, refund = 'never', hold } = options;
  const base: Costs = typeof target === 'string' ? { [target]: 1 } : { ...target };
  const ids = Object.keys(base);
  if (ids.length === 0) throw new TypeError(`Expected a pool id or costs by pool, not ${show(target)}.`);
  // One number is for every pool, but not for slots beside other pools.
  const priced = ids.filter((id) => !isSlots(poolOf(runtime.pools, id).limits));
  const forAll = <T>(value: T) => ({
    ...base,
    ...Object.fromEntries((priced.length > 0 ? priced : ids).map((id) => [id, value])),
  });
  const fixed: Costs = cost === undefined || typeof cost === 'function' ? base : forAll(cost);
  for (const id of ids) checkedAmount(fixed[id], 'cost', poolOf(runtime.pools, id).id);

  const callerOf = callerResolver(runtime, options.identify, ids);
  const withNote = noteAdder(runtime, options.note);
  const charge = adapterCharge(runtime);
  const byPool = (amount: number | Costs): Costs =>
    isByName(amount) ? { ...base, ...amount } : forAll(amount);

  return {
    listed:
      typeof cost === 'function' ? (forAll(null) as Record<string, null>) : (fixed as Record<string, number>),
    async charge(source, signal, free) {
      if (free || (options.skip && isSkipped(runtime, await options.skip(source))))
        return new RunningCharge(runtime, skippedReceipt(), 'never');
      const costs = typeof cost === 'function' ? byPool(await cost(source)) : fixed;
      const identity = callerOf(source);
      let caller = identity instanceof Promise ? await identity : identity;
      if (withNote) caller = await withNote(caller, source, () => nameOf(source));
      const result = await charge(costs, hold === undefined ? caller : { ...caller, hold });
      return result.ok ? new RunningCharge(runtime, result, refund, signal) : result;
    },
  };
}

function isSkipped({ reporter }: Runtime, answer: unknown): boolean {
  // The answer is not quoted, since it may be a token.
  if (answer && typeof answer !== 'boolean' && typeof answer !== 'number')
    reporter.mistake(
      'skip',
      `skip gave a value of type ${typeof answer}, and any but an empty one makes the call free, even "false". Return true or false.`,
    );
  return Boolean(answer);
}
