import { timeOfCosts } from '@chargepool/wire';
import { poolOf } from '../../system/config/poolOf.ts';
import type { Caller, ChargeMethods, Costs } from '../../system/types.ts';
import { runtimeOf } from '../runtimeOf.ts';

/** The highest cap from `least` to `most` that the caller can pay for now; `least` if there is none. */
export async function affordableCap(
  charges: ChargeMethods,
  caller: Caller,
  least: number,
  most: number,
  costsOf: (cap: number) => Promise<Costs>,
): Promise<number> {
  const { pools, now } = runtimeOf(charges);
  const states = await charges.getAllChargeStates(caller).catch(() => undefined);
  if (states === undefined) return most;
  // The states are taken as they were read, with no recharge since.
  const still = states.map((state) => ({ ...state, fullAt: null }));
  async function affords(cap: number): Promise<boolean> {
    const costs = Object.entries(await costsOf(cap)).filter(([id]) => !poolOf(pools, id).dryRun);
    const time = now();
    return timeOfCosts(still, Object.fromEntries(costs), time) === time;
  }
  if (await affords(most)) return most;
  let [low, high] = [least, most];
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (await affords(middle)) low = middle;
    else high = middle;
  }
  return low;
}
