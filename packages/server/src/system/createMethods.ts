import type { ChargeStatus } from '@chargepool/wire';
import { MAX_AMOUNT } from '../algorithms/amount.ts';
import { Step } from '../stores/Step.ts';
import type { Outcome, StepKind } from '../stores/types.ts';
import { ChargeRefusedError, unavailable } from './ChargeRefusedError.ts';
import { chargeWith } from './charging/chargeWith.ts';
import { checkCaller, checkedAmount, entryFor } from './charging/entries.ts';
import { statesOf, untouched } from './charging/views.ts';
import { createWaiter } from './charging/waitForCharge.ts';
import { type Pool, poolOf } from './config/config.ts';
import { attempt, type Runtime } from './runtime.ts';
import { show } from './show.ts';
import type { Caller, ChargeMethods } from './types.ts';

export function createMethods(runtime: Runtime): ChargeMethods {
  const { pools, store, fallback } = runtime;
  const consumeCharge = chargeWith(runtime, (error) => ({ ok: false as const, ...error }));

  function stepFor(kind: StepKind, ids: Iterable<string>, caller: Caller, credit = 0): Step<Pool> {
    checkCaller(runtime, caller);
    const entries = Array.from(ids, (id) => entryFor(poolOf(pools, id), caller, 0, credit));
    return new Step(kind, runtime.now(), entries, caller.subject);
  }

  async function withFallback(step: Step<Pool>): Promise<Outcome | undefined> {
    const outcome = await attempt(runtime, store, step);
    if (outcome || !fallback) return outcome;
    return attempt(runtime, fallback, step.afresh());
  }

  async function read(ids: Iterable<string>, caller: Caller = {}): Promise<ChargeStatus> {
    const step = stepFor('read', ids, caller);
    const lenient = runtime.allowOnError || runtime.devBypass;
    const outcome = (await withFallback(step)) ?? (lenient ? untouched(step) : fail());
    return { now: step.now, pools: statesOf(step, outcome) };
  }

  return {
    consumeCharge,
    waitForCharge: createWaiter(runtime, consumeCharge),
    getChargeStatus: (caller) => read(pools.keys(), caller),
    getAllChargeStates: async (caller) => (await read(pools.keys(), caller)).pools,
    getChargeState: async (id, caller) => (await read([id], caller)).pools[0]!,
    async checkCharges(ids, caller) {
      if (!Array.isArray(ids))
        throw new TypeError(`checkCharges needs an array of pool ids, not ${show(ids)}.`);
      const status = await read(new Set<string>(ids), caller);
      const checked = status.pools.map(({ id, current }) => ({
        id,
        available: current >= 1 || poolOf(pools, id).dryRun,
      }));
      return { ok: checked.every(({ available }) => available), pools: checked };
    },
    async topOff(id, caller = {}) {
      if (!(await withFallback(stepFor('topOff', [id], caller)))) fail();
    },
    async grantCharge(id, amount, caller = {}) {
      const credit = checkedAmount(amount, 'a grant', id);
      if (amount > MAX_AMOUNT)
        throw new RangeError(`Pool ${show(id)}: a grant must be at most ${MAX_AMOUNT}.`);
      const step = stepFor('grant', [id], caller, credit);
      // Never to the fallback, where it would be lost when the store returns.
      if (credit > 0 && !(await attempt(runtime, store, step))) fail();
    },
  };
}

function fail(): never {
  throw new ChargeRefusedError(unavailable());
}
