import type { ChargeError, ChargeState } from '@chargepool/wire';
import type { Outcome } from '../../stores/types.ts';
import { unavailable } from '../ChargeRefusedError.ts';
import type { GuardedStore, Handler } from '../guard/GuardedStore.ts';
import type { Runtime } from '../runtime.ts';
import type { Caller, ChargeReceipt, Costs } from '../types.ts';
import { Call } from './Call.ts';
import { chargeEntries } from './entries.ts';
import { createReceipt } from './receipt.ts';
import { errorOf, statesOf, untouched } from './views.ts';

export type Charger<Refusal> = (
  target: string | Costs,
  caller?: Caller & { cost?: number | undefined },
) => Promise<ChargeReceipt | Refusal>;

/**
 * The way of a charge: the deny cache, the store, then the failure policy. `refusal` shapes the answer to one
 * that is refused; `states` gives it the buckets, if they are known.
 */
export function createCharger<Refusal>(
  runtime: Runtime,
  refusal: (error: ChargeError, states: () => ChargeState[]) => Refusal,
): Charger<Refusal> {
  const { pools, now, store, fallback, denyCache, reporter } = runtime;
  type Result = ChargeReceipt | Refusal;

  function decide(call: Call, outcome: Outcome, source: GuardedStore | undefined): Result {
    if (!outcome.ok) {
      const error = errorOf(call, outcome, false);
      reporter.refused(call, error, false);
      return refusal(error, () => statesOf(call, outcome));
    }
    if (outcome.short) reporter.refused(call, errorOf(call, outcome, true), true);
    if (outcome.short?.length !== call.entries.length) reporter.charged(call, outcome);
    return createReceipt(runtime, call, outcome, source);
  }

  const handler: Handler<Call, Result> = {
    answered(call, outcome, source) {
      if (source === store) denyCache?.observe(call, outcome, call.cacheVersion);
      return decide(call, outcome, source);
    },
    failed(call, cause, source) {
      reporter.storeError(call, cause);
      const retry = call.afresh();
      if (fallback && source === store) {
        reporter.sending(retry);
        return fallback.run(retry, handler);
      }
      if (runtime.allowOnError || call.entries.every(({ pool, amount }) => pool.dryRun || amount === 0)) {
        // A reservation of nothing can still be settled upwards once the store is back.
        const free = call.entries.every(({ amount }) => amount === 0);
        return createReceipt(runtime, call, untouched(call), free ? store : undefined);
      }
      const error = unavailable();
      reporter.refused(retry, error, false);
      return refusal(error, () => []);
    },
  };

  return (target, caller = {}) => {
    try {
      const call = new Call('charge', now(), chargeEntries(pools, target, caller), caller.subject);
      if (runtime.devBypass || call.entries.length === 0) {
        return Promise.resolve(createReceipt(runtime, call, untouched(call), undefined));
      }
      if (denyCache) {
        const remembered = denyCache.refusal(call);
        if (remembered) return Promise.resolve(decide(call, remembered, undefined));
        call.cacheVersion = denyCache.version;
      }
      reporter.sending(call);
      return Promise.resolve(store.run(call, handler));
    } catch (error) {
      return Promise.reject(error);
    }
  };
}
