import { poolOf } from '../system/config.ts';
import { checkedAmount } from '../system/entries.ts';
import type { Port } from '../system/port.ts';
import { show } from '../system/show.ts';
import type { Costs } from '../system/types.ts';
import { checkChoice } from './checkOptions.ts';
import type { Awaitable, Cost, RefundPolicy } from './types.ts';

/** What one procedure or route costs, and when that is given back. */
export interface Tariff<Source> {
  /** The costs by pool, with null where a function decides. */
  readonly listed: Record<string, number | null>;
  costs(source: Source): Awaitable<Costs>;
  readonly refund: RefundPolicy;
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

  if (typeof cost !== 'function')
    return { listed: fixed as Record<string, number>, costs: () => fixed, refund };
  return {
    listed: forAll(null),
    refund,
    async costs(source) {
      const amount = await cost(source);
      return typeof amount === 'object' && amount !== null ? { ...base, ...amount } : forAll(amount);
    },
  };
}

export function refundsOn(policy: RefundPolicy, failed: boolean): boolean {
  return policy === (failed ? 'on-error' : 'on-success');
}
