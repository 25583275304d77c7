import type { Limits, OverflowLink, StoredPool } from '../../ledger/types.ts';
import { show } from '../../show.ts';
import type { Reporter } from '../Reporter.ts';

/** A checked pool. */
export interface Pool extends StoredPool {
  /** How an error's message begins. */
  readonly heading: string;
  readonly label: string;
  readonly group: string;
  readonly global: boolean;
  readonly per: string | undefined;
  readonly hidden: boolean;
  readonly overflow: OverflowLink | undefined;
  /** Of a balance: the pools of its own payer that overflow into it. Their debts come before new work. */
  readonly debtorIds: readonly string[];
  /** Shares of the maximum, ascending. */
  readonly alertAt: readonly number[];
  /** Thousandths, descending. */
  readonly alertBelow: readonly number[];
  /** Of a balance with a journal: how long its lines are kept. */
  readonly journalMs: number | undefined;
  readonly limits: Limits;
  readonly tiers: ReadonlyMap<string, Limits>;
  readonly reporter: Reporter;
}

export type Pools = ReadonlyMap<string, Pool>;

/** Throws for an id that is not configured. */
export function poolOf(pools: Pools, id: string): Pool {
  const pool = pools.get(id);
  if (pool !== undefined) return pool;
  throw new TypeError(`Unknown pool ${show(id)}. The pools are ${[...pools.keys()].map(show).join(', ')}.`);
}
