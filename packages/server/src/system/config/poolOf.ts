import type { Pool, Pools } from '../../ledger/Pool.ts';
import { show } from '../../show.ts';

/** Throws for an id that is not configured. */
export function poolOf(pools: Pools, id: string): Pool {
  const pool = pools.get(id);
  if (pool !== undefined) return pool;
  throw new TypeError(`Unknown pool ${show(id)}. The pools are ${[...pools.keys()].map(show).join(', ')}.`);
}
