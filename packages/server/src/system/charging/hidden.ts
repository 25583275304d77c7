import type { ChargeError, ChargeState } from '@chargepool/wire';
import type { Pools } from '../../ledger/Pool.ts';

/** The states that a client may see. */
export function visibleStates(pools: Pools, states: readonly ChargeState[]): ChargeState[] {
  const isHidden = (id: string | undefined) => id !== undefined && pools.get(id)?.hidden;
  return states
    .filter(({ id }) => !isHidden(id))
    .map((state) => {
      if (!isHidden(state.overflow)) return state;
      const { overflow: _, ...rest } = state;
      return rest;
    });
}

/**
 * Marks the refusal of a hidden pool, which the server may read in full but must not pass on. The mark is a plain field,
 * so that it is in any copy of the refusal, even one that has been through JSON.
 */
export function markIfHidden<Refused extends ChargeError>(pools: Pools, error: Refused): Refused {
  const { poolId } = error as { poolId?: string };
  return poolId !== undefined && pools.get(poolId)?.hidden ? { ...error, hidden: true } : error;
}

/** A copy of a refusal, as a client may see it. */
export function forClient({ hidden, ...error }: ChargeError & { hidden?: boolean }): ChargeError {
  if (!hidden || error.code === 'CHARGE_UNAVAILABLE') return error;
  return error.code === 'OUT_OF_CHARGE' ? { ...error, max: 0, remaining: 0 } : { ...error, max: 0 };
}
