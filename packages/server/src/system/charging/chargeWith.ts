import type { ChargeError, ChargeState } from '@chargepool/wire';
import { isRecord } from '../../stores/step/payment.ts';
import { Step } from '../../stores/step/Step.ts';
import type { Entry, Outcome } from '../../stores/step/types.ts';
import { unavailable } from '../ChargeRefusedError.ts';
import type { Pool } from '../config/config.ts';
import type { GuardedStore } from '../guard/GuardedStore.ts';
import { checkClock } from '../mistakes.ts';
import { attempt, mayFallBack, type Runtime } from '../runtime.ts';
import type { Caller, Costs, IssuedReceipt, OnceOptions } from '../types.ts';
import { chargeEntries } from './entries.ts';
import { checkRepeat, recordedCharge, WRITTEN, withRecord } from './once.ts';
import { isImplied } from './payers.ts';
import { createReceipt } from './receipt.ts';
import { errorOf, statesOf, untouched } from './views.ts';

/** Charges one pool or several. It rejects on bad input only. */
type Charge<Refused> = (
  target: string | Costs,
  caller?: Caller & OnceOptions & { cost?: number | undefined },
) => Promise<IssuedReceipt | Refused>;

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
  const { now, store, fallback, denyCache, reporter, events } = runtime;
  type Result = IssuedReceipt | Refused;

  function decide(step: Step<Pool>, outcome: Outcome, source: GuardedStore | undefined): Result {
    if (!outcome.ok) {
      const error = errorOf(step, outcome, false);
      events.refused(step, error, false, outcome);
      return refusal(error, () => statesOf(step, outcome));
    }
    reportPaid(step, outcome);
    return createReceipt(runtime, step, outcome, source);
  }

  function reportPaid(step: Step<Pool>, outcome: Outcome): void {
    if (outcome.short) events.refused(step, errorOf(step, outcome, true), true);
    if (outcome.short?.length !== step.entries.length) events.charged(step, outcome);
  }

  /** A charge with a key settles by its record, whether it has just written that or is a repeat. */
  async function once(step: Step<Pool>, caller: Caller): Promise<Result> {
    const outcome = await attempt(runtime, store, step);
    if (outcome === undefined) return failed(step, store);
    const [record, bucket] = [step.entries.at(-1)!, outcome.buckets.at(-1)!];
    if (outcome.stale) checkRepeat(step, outcome);
    else if (outcome.ok) reportPaid(step, outcome);
    else return decide(step, outcome, store);

    if (outcome.stale && bucket.spent === WRITTEN) {
      const found = { ...record, amount: WRITTEN, text: bucket.text ?? '', chargedAt: bucket.at };
      const noted = await attempt(runtime, store, new Step('grant', step.now, [found], step.subject));
      if (noted === undefined) return failed(step, store);
      // It was taken back just before.
      if (noted.buckets[0]!.spent === 0) return once(step.afresh(), caller);
    }
    return createReceipt(
      runtime,
      step,
      outcome,
      store,
      recordedCharge(runtime.pools, record, bucket, caller),
    );
  }

  function failed(step: Step<Pool>, source: GuardedStore): Result | Promise<Result> {
    const retry = step.afresh();
    const { entries } = step;
    // A flood on one bucket is no outage, and must not buy what an outage would.
    if (fallback && source === store && !step.crowded && mayFallBack(step)) return fallback.run(retry, done);
    const isFree = entries.every(({ amount }) => amount === 0);
    const needsNoStore =
      !entries.some(isRecord) &&
      entries.every(({ pool, amount, limits }) => pool.dryRun || amount === 0 || limits.max === Infinity);
    // An outage does not add a feature to a plan.
    const isExcluded = entries.some(
      ({ pool, amount, limits, overflow }) =>
        !pool.dryRun && amount > 0 && limits.max === 0 && limits.algorithm !== 'b' && !overflow,
    );
    if (needsNoStore || (runtime.allowOnError && !step.crowded && !isExcluded)) {
      // A reservation of nothing can still be settled upwards once the store is back.
      return createReceipt(runtime, step, untouched(step), isFree && needsNoStore ? store : undefined);
    }
    const error = unavailable();
    events.refused(retry, error, false);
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
      const time = now();
      let entries = chargeEntries(runtime, target, caller);
      if (wary) entries = entries.map(madeWary);
      const isKeyed = caller.idempotencyKey !== undefined;
      const step = new Step(
        'charge',
        time,
        isKeyed ? withRecord('charge', entries, caller, time) : entries,
        caller.subject,
      );
      if (runtime.devBypass || step.entries.length === 0) {
        return Promise.resolve(createReceipt(runtime, step, untouched(step), undefined));
      }
      if (isKeyed) return once(step, caller);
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
  return entry.amount > 0 || entry.pool.dryRun || isImplied(entry) || entry.limits.algorithm === 'l'
    ? entry
    : { ...entry, wary: true };
}
