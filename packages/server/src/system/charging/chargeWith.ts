import type { ChargeError, ChargeState } from '@chargepool/wire';
import { Step } from '../../stores/Step.ts';
import type { Entry, Outcome } from '../../stores/types.ts';
import { unavailable } from '../ChargeRefusedError.ts';
import type { Pool } from '../config/config.ts';
import type { GuardedStore } from '../guard/GuardedStore.ts';
import { checkClock } from '../mistakes.ts';
import type { Runtime } from '../runtime.ts';
import type { Caller, ChargeReceipt, Costs } from '../types.ts';
import { chargeEntries } from './entries.ts';
import { createReceipt } from './receipt.ts';
import { errorOf, statesOf, untouched } from './views.ts';

/** Charges one pool or several. It rejects on bad input only. */
type Charge<Refused> = (
  target: string | Costs,
  caller?: Caller & { cost?: number | undefined },
) => Promise<ChargeReceipt | Refused>;

/**
 * The way of a charge: the deny cache, the store, then the failure policy. `refusal` shapes the answer to one
 * that is refused; `states` gives it the buckets, if they are known. With `wary`, a cost of 0 is refused by a
 * bucket in debt.
 */
export function chargeWith<Refused>(
  runtime: Runtime,
  refusal: (error: ChargeError, states: () => ChargeState[]) => Refused,
  wary = false,
): Charge<Refused> {
  const { now, store, fallback, denyCache, reporter } = runtime;
  type Result = ChargeReceipt | Refused;

  function decide(step: Step<Pool>, outcome: Outcome, source: GuardedStore | undefined): Result {
    if (!outcome.ok) {
      const error = errorOf(step, outcome, false);
      reporter.refused(step, error, false);
      return refusal(error, () => statesOf(step, outcome));
    }
    if (outcome.short) reporter.refused(step, errorOf(step, outcome, true), true);
    if (outcome.short?.length !== step.entries.length) reporter.charged(step, outcome);
    return createReceipt(runtime, step, outcome, source);
  }

  function failed(step: Step<Pool>, source: GuardedStore): Result | Promise<Result> {
    const retry = step.afresh();
    // A flood on one bucket is no outage, and must not buy what an outage would.
    if (fallback && source === store && !step.crowded) return fallback.run(retry, done);
    if (
      (runtime.allowOnError && !step.crowded) ||
      step.entries.every(({ pool, amount }) => pool.dryRun || amount === 0)
    ) {
      // A reservation of nothing can still be settled upwards once the store is back.
      const free = step.entries.every(({ amount }) => amount === 0);
      return createReceipt(runtime, step, untouched(step), free ? store : undefined);
    }
    const error = unavailable();
    reporter.refused(retry, error, false);
    return refusal(error, () => []);
  }

  function done(
    step: Step<Pool>,
    outcome: Outcome | undefined,
    source: GuardedStore,
  ): Result | Promise<Result> {
    if (outcome === undefined) return failed(step, source);
    checkClock(reporter, step, outcome);
    if (source === store) denyCache?.observe(step, outcome, step.cacheVersion);
    return decide(step, outcome, source);
  }

  return (target, caller = {}) => {
    try {
      const entries = chargeEntries(runtime, target, caller);
      const step = new Step('charge', now(), wary ? entries.map(madeWary) : entries, caller.subject);
      if (runtime.devBypass || step.entries.length === 0) {
        return Promise.resolve(createReceipt(runtime, step, untouched(step), undefined));
      }
      if (denyCache) {
        const remembered = denyCache.refusal(step);
        if (remembered) return Promise.resolve(decide(step, remembered, undefined));
        step.cacheVersion = denyCache.version;
      }
      return Promise.resolve(store.run(step, done));
    } catch (error) {
      return Promise.reject(error);
    }
  };
}

function madeWary(entry: Entry<Pool>): Entry<Pool> {
  return entry.amount > 0 || entry.pool.dryRun ? entry : { ...entry, wary: true };
}
