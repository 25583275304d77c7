import type { ChargeState } from '@chargepool/wire';
import { Step } from '../../stores/step/Step.ts';
import { settlement } from '../../stores/step/settlement.ts';
import type { Entry, Outcome } from '../../stores/step/types.ts';
import { failUnavailable } from '../ChargeRefusedError.ts';
import type { Pool } from '../config/config.ts';
import type { GuardedStore } from '../guard/GuardedStore.ts';
import { checkSettlement } from '../mistakes.ts';
import { attempt, type Runtime } from '../runtime.ts';
import { show } from '../show.ts';
import type { Caller, Costs, Subject } from '../types.ts';
import { amountFor, checkCaller } from './entries.ts';
import { keyEntry, type Paid, recordedCharge, SETTLED } from './once.ts';
import { isImplied, isPriced } from './payers.ts';
import { statesAfter } from './views.ts';

/** The amount of each entry after a settlement. Throws on a bad amount, or a pool that the charge does not have. */
export function actualAmounts(entries: readonly Entry<Pool>[], actual: number | Costs): number[] {
  const isByPool = typeof actual === 'object' && actual !== null;
  const stranger = isByPool
    ? Object.keys(actual).find((id) => !entries.some((entry) => entry.pool.id === id && !isImplied(entry)))
    : undefined;
  if (stranger !== undefined)
    throw new TypeError(`Cannot settle pool ${show(stranger)}: it is not part of this charge.`);
  return entries.map((entry) => {
    const { pool, amount } = entry;
    if (isByPool && !Object.hasOwn(actual, pool.id)) return amount;
    const given = amountFor(pool, isByPool ? actual[pool.id] : actual, 'the actual cost');
    return isPriced(entry) ? given : amount;
  });
}

/**
 * Settles a charge on one store, and reports it. The outcome is undefined if the store failed, and stale if it was
 * settled before. `known` are the states before it, for the buckets that it leaves alone.
 */
export async function settlePaid(
  runtime: Runtime,
  store: GuardedStore,
  paid: Paid,
  amounts: number[],
  subject: Subject,
  known?: ChargeState[],
): Promise<{ step: Step<Pool>; outcome: Outcome | undefined }> {
  const { entries, payments, closing } = paid;
  const changes = settlement(entries, payments, amounts);
  const step = new Step('settle', runtime.now(), closing ? [...changes, closing] : changes, subject);
  const outcome = await attempt(runtime, store, step, (landed) =>
    runtime.events.settled(paid, amounts, step, landed, () => statesAfter(known, step, landed)),
  );
  return { step, outcome };
}

export async function settleCharge(
  runtime: Runtime,
  key: string,
  actual: number | Costs,
  caller: Caller = {},
): Promise<'settled' | 'already-settled' | 'unknown'> {
  const { pools, store } = runtime;
  checkCaller(runtime, caller);
  const record = keyEntry(pools.values().next().value!, key, caller, 'settleCharge: the key');
  const [bucket] = (
    (await attempt(runtime, store, new Step('read', runtime.now(), [record], caller.subject))) ??
    failUnavailable()
  ).buckets;
  const paid = recordedCharge(pools, record, bucket!, caller);
  if (paid === undefined) return 'unknown';
  const amounts = actualAmounts(paid.entries, actual);
  if (bucket!.spent === SETTLED) return 'already-settled';
  checkSettlement(runtime.reporter, paid.entries, actual, undefined);
  const { outcome = failUnavailable() } = await settlePaid(runtime, store, paid, amounts, caller.subject);
  if (outcome.ok) return 'settled';
  return outcome.buckets.at(-1)!.spent === SETTLED ? 'already-settled' : 'unknown';
}
