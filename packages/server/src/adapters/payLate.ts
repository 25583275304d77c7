import type { Runtime } from '../system/runtime.ts';
import type { Caller, Costs } from '../system/types.ts';
import { adapterCharge } from './refusal.ts';

/** Pays for work that is done but was never reserved. An amount of 0 is never refused, and can be settled upwards. */
export async function payLate(runtime: Runtime, costs: Costs, caller: Caller): Promise<void> {
  const owed = Object.entries(costs).filter(([, amount = 0]) => amount > 0);
  if (owed.length === 0) return;
  const receipt = await adapterCharge(runtime)(Object.fromEntries(owed.map(([id]) => [id, 0])), caller);
  if (receipt.ok) await receipt.settle(Object.fromEntries(owed));
}
