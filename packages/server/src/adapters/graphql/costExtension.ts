import type { ChargeState } from '@chargepool/wire';
import type { Costs } from '../../system/types.ts';

interface PoolCost {
  requestedQueryCost: number;
  /** What was charged in the end; null for a refusal. */
  actualQueryCost: number | null;
  /** `restoreRate` is per second. Absent if the bucket could not be read. */
  throttleStatus?: { maximumAvailable: number; currentlyAvailable: number; restoreRate: number };
}

/** `extensions.cost`: the default pool's figures in the shape that Shopify uses, and those of the others in `pools`. */
export interface CostExtension extends Partial<PoolCost> {
  pools: Record<string, PoolCost>;
}

export function costExtension(
  pool: string | undefined,
  requested: Costs,
  actual: Costs | null,
  states: readonly ChargeState[],
): CostExtension {
  function figures(id: string): PoolCost {
    const cost: PoolCost = {
      requestedQueryCost: requested[id] ?? 0,
      actualQueryCost: actual && (actual[id] ?? 0),
    };
    const state = states.find((candidate) => candidate.id === id);
    if (state) {
      const restoreRate = (state.rechargeAmount * 1000) / state.rechargeIntervalMs;
      cost.throttleStatus = { maximumAvailable: state.max, currentlyAvailable: state.current, restoreRate };
    }
    return cost;
  }
  const pools: CostExtension['pools'] = {};
  for (const id in requested) {
    if (id !== pool && (requested[id] || actual?.[id])) pools[id] = figures(id);
  }
  return pool === undefined ? { pools } : Object.assign(figures(pool), { pools });
}
