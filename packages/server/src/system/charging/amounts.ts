import { toThousandths } from '../../ledger/amount.ts';
import { costOf } from '../../ledger/operations.ts';
import type { Pool } from '../../ledger/Pool.ts';
import type { Entry } from '../../ledger/types.ts';
import { show } from '../../show.ts';
import { isByName } from '../../validate.ts';
import { checkRounding } from '../mistakes.ts';
import type { Runtime } from '../runtime.ts';
import type { Costs } from '../types.ts';
import { isNamed, isPriced } from './payers.ts';

/** `checkedAmount`, with a warning if rounding has moved it. */
export function amountFor({ reporter }: Runtime, pool: Pool, amount: unknown, name: string): number {
  const thousandths = checkedAmount(amount, name, pool.id);
  checkRounding(reporter, pool.id, amount as number, thousandths);
  return thousandths;
}

/** The amount in thousandths. Throws unless it is a finite number, 0 or more. */
export function checkedAmount(amount: unknown, name: string, poolId: string): number {
  if (typeof amount === 'number' && amount >= 0 && amount < Infinity) return toThousandths(amount);
  throw new RangeError(
    `Pool ${show(poolId)}: ${name} must be a finite number, 0 or more, not ${show(amount)}.`,
  );
}

/**
 * What each entry of a charge comes to under `given`: one number for all pools, or amounts by pool. A pool that is left
 * out keeps its cost. Throws on a bad amount, or a pool that the charge does not have.
 */
export function amountsByPool(
  runtime: Runtime,
  entries: readonly Entry[],
  given: number | Costs,
  name: 'the actual cost' | 'unsettled',
): number[] {
  const isByPool = isByName(given);
  const stranger = isByPool
    ? Object.keys(given).find((id) => !entries.some((entry) => entry.pool.id === id && isNamed(entry)))
    : undefined;
  if (stranger !== undefined)
    throw new TypeError(
      `${name === 'unsettled' ? 'unsettled cannot name' : 'Cannot settle'} pool ${show(stranger)}: it is not part of this charge.`,
    );
  return entries.map((entry) => {
    const { pool } = entry;
    if (isByPool && !Object.hasOwn(given, pool.id)) return costOf(entry);
    const amount = amountFor(runtime, pool, isByPool ? given[pool.id] : given, name);
    return isPriced(entry) ? amount : costOf(entry);
  });
}
