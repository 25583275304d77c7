import type { ChargeError, ChargeState } from '@chargepool/wire';
import { chargeWith } from '../system/charging/chargeWith.ts';
import type { Runtime } from '../system/runtime.ts';
import type { Caller, ChargeReceipt, Costs } from '../system/types.ts';

/** A refusal with the buckets behind it, which headers and `extensions.cost` describe. */
export interface Refusal {
  readonly ok: false;
  readonly error: ChargeError;
  readonly pools: ChargeState[];
}

/** `consumeCharge` as adapters need it. */
export type AdapterCharge = (costs: Costs, caller: Caller) => Promise<ChargeReceipt | Refusal>;

export function adapterCharge(runtime: Runtime, wary = false): AdapterCharge {
  return chargeWith<Refusal>(runtime, (error, states) => ({ ok: false, error, pools: states() }), wary);
}
