import { poolOf } from '../system/config.ts';
import { checkedAmount } from '../system/entries.ts';
import type { Port } from '../system/port.ts';
import { show } from '../system/show.ts';
import type { ChargeReceipt, Costs } from '../system/types.ts';
import { checkChoice } from './checkOptions.ts';
import type { Awaitable, Cost, RefundPolicy } from './types.ts';

/** What one procedure or route costs, and when that is given back. */
export interface Tariff<Source> {
  /** The costs by pool, with null where a function decides. */
  readonly listed: Record<string, number | null>;
  costs(source: Source): Awaitable<Costs>;
  readonly refund: RefundPolicy;
  /** Applies the refund policy once the work has ended. */
  finish(receipt: ChargeReceipt, failed: boolean): Promise<void>;
}

/** Checks at start-up all that can be checked before a request. */
export function createTariff<Source>(
  port: Port,
  target: string | Costs,
  { cost, refund = 'never' }: { cost?: Cost<Source> | undefined; refund?: RefundPolicy | undefined },
): Tariff<Source> {
  checkChoice('refund', refund, ['never', 'on-error', 'on-success']);
  const base: Costs = typeof target === 'string' ? { [target]: 1 } : { ...target };
  const ids = Object.keys(base);
  if (ids.length === 0) throw new TypeError(`Expected a pool id or costs by pool, not ${show(target)}.`);
  const forAll = <T>(value: T) => Object.fromEntries(ids.map((id) => [id, value]));
  const fixed = cost === undefined || typeof cost === 'function' ? base : forAll(cost);
  for (const id of ids) checkedAmount(fixed[id], 'cost', poolOf(port.pools, id).id);

  async function finish(receipt: ChargeReceipt, failed: boolean): Promise<void> {
    if (refund === (failed ? 'on-error' : 'on-success')) await receipt.refund();
  }

  if (typeof cost !== 'function')
    return { listed: fixed as Record<string, number>, costs: () => fixed, refund, finish };
  return {
    listed: forAll(null),
    refund,
    finish,
    async costs(source) {
      const amount = await cost(source);
      return typeof amount === 'object' && amount !== null ? { ...base, ...amount } : forAll(amount);
    },
  };
}
