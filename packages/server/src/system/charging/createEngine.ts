import type { ChargeStatus } from '@chargepool/wire';
import { MAX_AMOUNT } from '../../algorithms/amount.ts';
import type { Outcome, StepKind } from '../../stores/types.ts';
import { ChargeRefusedError, unavailable } from '../ChargeRefusedError.ts';
import { poolOf } from '../config/config.ts';
import { attempt, type Runtime } from '../runtime.ts';
import { show } from '../show.ts';
import type { Caller, ChargeEngine, Costs, WaitOptions } from '../types.ts';
import { Call } from './Call.ts';
import { createCharger } from './createCharger.ts';
import { checkCaller, checkedAmount, entryFor } from './entries.ts';
import { statesOf, untouched } from './views.ts';
import { waitForCharge } from './waitForCharge.ts';

export function createEngine(runtime: Runtime): ChargeEngine {
  const { pools, store, fallback } = runtime;
  const consumeCharge = createCharger(runtime, (error) => ({ ok: false as const, ...error }));

  function callFor(kind: StepKind, ids: Iterable<string>, caller: Caller, credit = 0): Call {
    checkCaller(pools, caller);
    const entries = Array.from(ids, (id) => entryFor(poolOf(pools, id), caller, 0, credit));
    return new Call(kind, runtime.now(), entries, caller.subject);
  }

  async function withFallback(call: Call): Promise<Outcome | undefined> {
    const outcome = await attempt(runtime, store, call);
    if (outcome || !fallback) return outcome;
    return attempt(runtime, fallback, call.afresh());
  }

  async function read(ids: Iterable<string>, caller: Caller = {}): Promise<ChargeStatus> {
    const call = callFor('read', ids, caller);
    const lenient = runtime.allowOnError || runtime.devBypass;
    const outcome = (await withFallback(call)) ?? (lenient ? untouched(call) : fail());
    return { now: call.now, pools: statesOf(call, outcome) };
  }

  return {
    consumeCharge,
    waitForCharge: (target: string | Costs, options: Caller & WaitOptions = {}) =>
      waitForCharge(() => consumeCharge(target, options), options),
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
      if (!(await withFallback(callFor('topOff', [id], caller)))) fail();
    },
    async grantCharge(id, amount, caller = {}) {
      const credit = checkedAmount(amount, 'a grant', id);
      if (amount > MAX_AMOUNT)
        throw new RangeError(`Pool ${show(id)}: a grant must be at most ${MAX_AMOUNT}.`);
      const call = callFor('grant', [id], caller, credit);
      // Never to the fallback, where it would be lost when the store returns.
      if (credit > 0 && !(await attempt(runtime, store, call))) fail();
    },
  };
}

function fail(): never {
  throw new ChargeRefusedError(unavailable());
}
