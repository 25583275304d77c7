import { runtimeOf } from '../adapters/runtimeOf.ts';
import { postedBalance } from '../ledger/holds/reserves.ts';
import type { Balance } from '../ledger/kinds/states.ts';
import type { Pool } from '../ledger/Pool.ts';
import { Step } from '../stores/engine/Step.ts';
import { entryFor, withDebtors } from '../system/charging/entries.ts';
import { poolOf } from '../system/config/poolOf.ts';
import type { Runtime } from '../system/runtime.ts';
import type { ChargeMethods } from '../system/types.ts';
import { findRows } from './rows.ts';
import { storesFor } from './storeAccess.ts';

/** What one payer has in a balance. */
export interface ListedBalance {
  /** The payer's id, or `#` and its digest if it has over 128 characters. Empty for the shared bucket. */
  subject: string;
  /** It ignores holds and blocks, and is negative in debt. */
  balance: number;
  /** Those of the credits that expire, soonest first. */
  expiring: { amount: number; at: number }[];
}

/**
 * Streams every balance of a pool that is not 0, in no order. Each is read when its turn comes.
 *
 * @example
 * for await (const { subject, balance } of listBalances(charges, 'credits')) console.log(subject, balance);
 */
export async function* listBalances<Id extends string>(
  charges: Pick<ChargeMethods<Id>, 'getChargeState'>,
  poolId: NoInfer<Id>,
): AsyncGenerator<ListedBalance, void, undefined> {
  const runtime = runtimeOf(charges);
  const pool = poolOf(runtime.pools, poolId);
  if (pool.limits.kind !== 'balance')
    throw new TypeError(`${pool.heading}: listBalances needs a pool with algorithm: 'balance'.`);
  const [store] = await storesFor(runtime, 'listBalances');
  for await (const page of findRows(runtime, store!, { start: '', containing: pool.name })) {
    const own = page.filter(({ row }) => row.name === pool.name && !(pool.global && row.subject));
    const balances = await Promise.all(own.map(({ row }) => balanceOf(runtime, pool, row.subject)));
    yield* balances.filter(({ balance }) => balance !== 0);
  }
}

/** `readBuckets` would digest a digest again, and under `onStoreError: 'allow'` would take an outage for 0. */
async function balanceOf(runtime: Runtime, pool: Pool, subject: string): Promise<ListedBalance> {
  const entries = [entryFor(runtime, pool, {}, { type: 'read' }, undefined, subject)];
  const step = new Step(runtime, 'read', withDebtors(runtime, entries, {}, 'lapse'));
  const { effects } = await runtime.backgroundStore.require(step);
  const bucket = effects[0]!.bucket as Balance;
  return {
    subject,
    balance: postedBalance(bucket) / 1000,
    expiring: (bucket.expiring ?? []).map(({ amount, until }) => ({ amount: amount / 1000, at: until })),
  };
}
