import type { ChargeError, ChargeStatus } from '@chargepool/wire';
import { toThousandths } from '../ledger/amount.ts';
import { show } from '../show.ts';
import { type FullCaller, readAmounts, readCaller } from './arguments.ts';
import { chargeWith } from './charging/chargeWith.ts';
import { markIfHidden, visibleStates } from './charging/hidden.ts';
import { readBuckets } from './charging/readBuckets.ts';
import { settleCharge } from './charging/settle.ts';
import { statesOf } from './charging/states.ts';
import { createWaiter } from './charging/waitForCharge.ts';
import { poolOf } from './config/poolOf.ts';
import { drain } from './drain.ts';
import { checkMisplaced } from './mistakes.ts';
import { moveCredit, overrideLimit, topOff } from './ownerMethods.ts';
import type { Runtime } from './runtime.ts';
import type { Caller, ChargeMethods, Costs } from './types.ts';

/** The door of a system: each method checks and copies its arguments here, and nothing further in does so again. */
export function createMethods(runtime: Runtime): ChargeMethods {
  const { pools, reporter } = runtime;
  const refusal = (error: ChargeError) => markIfHidden(pools, { ok: false as const, ...error });
  const charge = chargeWith(runtime, refusal);
  const wait = createWaiter(runtime, chargeWith(runtime, refusal, undefined, false));
  const shown = [...pools.values()].filter(({ hidden }) => !hidden).map(({ id }) => id);

  function callerOf(
    given: FullCaller | undefined,
    method?: Parameters<typeof checkMisplaced>[1],
  ): FullCaller {
    if (method) checkMisplaced(reporter, method, given);
    return readCaller(runtime, given);
  }

  async function read(ids: Iterable<string>, caller: Caller): Promise<ChargeStatus> {
    const { step, outcome } = await readBuckets(runtime, ids, caller);
    return { now: step.now, pools: statesOf(step, outcome) };
  }

  return {
    consumeCharge(target: string | Costs, given?: FullCaller) {
      try {
        return charge(
          target,
          callerOf(given, (given?.timeout ?? given?.expiresAt) === undefined ? undefined : 'consumeCharge'),
        );
      } catch (error) {
        return Promise.reject(error);
      }
    },
    waitForCharge: async (target: string | Costs, caller?: FullCaller) =>
      wait(readAmounts('The costs', target), callerOf(caller)),
    async settleCharge(key, actual, caller) {
      const answer = settleCharge(runtime, key, readAmounts('The actual cost', actual), callerOf(caller));
      runtime.retries.track(answer);
      return answer;
    },
    drain: (options) => drain(runtime, options),
    async getChargeStatus(caller) {
      const status = await read(shown, callerOf(caller));
      return { now: status.now, pools: visibleStates(pools, status.pools) };
    },
    getAllChargeStates: async (caller) => (await read(pools.keys(), callerOf(caller))).pools,
    getChargeState: async (id, caller) => (await read([id], callerOf(caller))).pools[0]!,

    async checkCharges(ids, caller) {
      if (!Array.isArray(ids))
        throw new TypeError(`checkCharges needs an array of pool ids, not ${show(ids)}.`);
      const asked = new Set<string>(ids);
      const balances = ids.flatMap((id) => poolOf(pools, id).overflow?.balanceId ?? []);
      const states = (await read(new Set([...asked, ...balances]), callerOf(caller, 'checkCharges'))).pools;
      const checked = states
        .slice(0, asked.size)
        .map(({ id, current, debt = 0, overflow, override, blocked }) => {
          const credits = states.find((other) => other.id === overflow)?.current ?? 0;
          const spare = blocked || override?.maxCharges === 0 ? 0 : Math.max(0, credits - debt);
          return { id, available: toThousandths(current + spare) >= 1000 || poolOf(pools, id).dryRun };
        });
      return { ok: checked.every(({ available }) => available), pools: checked };
    },
    grantCharge: async (id, amount, caller) => moveCredit(runtime, 'grant', id, amount, callerOf(caller)),
    revokeCharge: async (id, amount, caller) => moveCredit(runtime, 'revoke', id, amount, callerOf(caller)),
    topOff: async (id, caller) => topOff(runtime, id, callerOf(caller, 'topOff')),
    overrideLimit: async (id, limit, caller) =>
      overrideLimit(runtime, id, limit, callerOf(caller, 'overrideLimit')),
  };
}
