import { checkedAmount } from '../system/charging/entries.ts';
import { poolOf } from '../system/config/config.ts';
import type { Runtime } from '../system/runtime.ts';
import { show } from '../system/show.ts';
import type { ChargeReceipt, Costs } from '../system/types.ts';
import { checkChoice } from './checkOptions.ts';
import { identifyCaller } from './identifyCaller.ts';
import { adapterCharge, type Refusal } from './refusal.ts';
import { skippedReceipt } from './skippedReceipt.ts';
import type { Awaitable, Cost, Identify, RefundPolicy } from './types.ts';

interface TariffOptions<Source> {
  cost?: Cost<Source> | undefined;
  identify?: Identify<Source> | undefined;
  skip?: ((source: Source) => Awaitable<boolean>) | undefined;
  refund?: RefundPolicy | undefined;
}

/** What one procedure or route costs, and when that is given back. */
export interface Tariff<Source> {
  /** The costs by pool, with null where a function decides. */
  readonly listed: Record<string, number | null>;
  /** Charges one call, unless `skip` lets it through. */
  charge(source: Source): Promise<ChargeReceipt | Refusal>;
  readonly refund: RefundPolicy;
  /** Applies the refund policy once the work has ended. */
  finish(receipt: ChargeReceipt, failed: boolean): Promise<void>;
}

/** Checks at start-up all that can be checked before a request. */
export function createTariff<Source>(
  runtime: Runtime,
  target: string | Costs,
  options: TariffOptions<Source>,
): Tariff<Source> {
  const { cost, refund = 'never' } = options;
  checkChoice('refund', refund, ['never', 'on-error', 'on-success']);
  const base: Costs = typeof target === 'string' ? { [target]: 1 } : { ...target };
  const ids = Object.keys(base);
  if (ids.length === 0) throw new TypeError(`Expected a pool id or costs by pool, not ${show(target)}.`);
  const forAll = <T>(value: T) => Object.fromEntries(ids.map((id) => [id, value]));
  const fixed = cost === undefined || typeof cost === 'function' ? base : forAll(cost);
  for (const id of ids) checkedAmount(fixed[id], 'cost', poolOf(runtime.pools, id).id);

  const charge = adapterCharge(runtime);
  const byPool = (amount: number | Costs): Costs =>
    typeof amount === 'object' && amount !== null ? { ...base, ...amount } : forAll(amount);

  return {
    listed: typeof cost === 'function' ? forAll(null) : (fixed as Record<string, number>),
    refund,
    async charge(source) {
      if (options.skip && (await options.skip(source))) return skippedReceipt();
      const costs = typeof cost === 'function' ? byPool(await cost(source)) : fixed;
      return charge(costs, await identifyCaller(options.identify, source));
    },
    async finish(receipt, failed) {
      if (refund === (failed ? 'on-error' : 'on-success')) await receipt.refund();
    },
  };
}
