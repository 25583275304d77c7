import { Step } from '../../stores/Step.ts';
import { settlement } from '../../stores/settlement.ts';
import type { Outcome } from '../../stores/types.ts';
import type { Pool } from '../config/config.ts';
import type { GuardedStore } from '../guard/GuardedStore.ts';
import { checkSettlement } from '../mistakes.ts';
import { attempt, type Runtime } from '../runtime.ts';
import { show } from '../show.ts';
import type { ChargeReceipt, Costs } from '../types.ts';
import { amountFor } from './entries.ts';
import { statesOf } from './views.ts';

const DELIVERED = Symbol.for('chargepool.delivered');

/** Whether `settle` was called with a bad amount. The work is done then, and its failure earns no refund. */
export function wasDelivered(receipt: ChargeReceipt): boolean {
  return DELIVERED in receipt;
}

export function markDelivered(receipt: ChargeReceipt): void {
  Object.defineProperty(receipt, DELIVERED, { value: true });
}

/** The receipt of a charge. It settles on the store that took the charge; with none, it only checks its input. */
export function createReceipt(
  runtime: Runtime,
  charge: Step<Pool>,
  outcome: Outcome,
  store: GuardedStore | undefined,
): ChargeReceipt {
  let settledWith: number | Costs | undefined;
  const settle = async (actual: number | Costs): Promise<void> => {
    let amounts: number[];
    try {
      amounts = actualAmounts(charge, actual);
    } catch (error) {
      markDelivered(receipt);
      throw error;
    }
    checkSettlement(runtime.reporter, charge.entries, actual, settledWith);
    const { now, entries } = settlement(charge, outcome, amounts, runtime.now());
    if (settledWith !== undefined || store === undefined) return;
    settledWith = actual;
    const step = new Step('settle', now, entries, charge.subject);
    const settled = await attempt(runtime, store, step);
    if (settled === undefined) return;
    const states = statesOf(step, settled);
    receipt.pools = receipt.pools.map((old) => states.find(({ id }) => id === old.id) ?? old);
    runtime.reporter.settled(charge, outcome, amounts, step);
  };
  const receipt: ChargeReceipt = {
    ok: true,
    pools: statesOf(charge, outcome),
    settle,
    refund: () => settle(0),
  };
  return receipt;
}

function actualAmounts({ entries }: Step<Pool>, actual: number | Costs): number[] {
  if (typeof actual !== 'object' || actual === null) {
    return entries.map(({ pool }) => amountFor(pool, actual, 'the actual cost'));
  }
  const stranger = Object.keys(actual).find((id) => !entries.some(({ pool }) => pool.id === id));
  if (stranger !== undefined)
    throw new TypeError(`Cannot settle pool ${show(stranger)}: it is not part of this charge.`);
  return entries.map(({ pool, amount }) =>
    Object.hasOwn(actual, pool.id) ? amountFor(pool, actual[pool.id], 'the actual cost') : amount,
  );
}
