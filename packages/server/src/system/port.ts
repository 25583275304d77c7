import type { ChargeError, ChargeState } from '@chargepool/wire';
import { type Charger, createCharger } from './charging/createCharger.ts';
import type { Pools } from './config/config.ts';
import type { Runtime } from './runtime.ts';

/** A refusal with the buckets behind it, which headers and `extensions.cost` describe. */
export interface Refusal {
  readonly ok: false;
  readonly error: ChargeError;
  readonly pools: ChargeState[];
}

/** What adapters need of a system beyond its public methods. */
export interface Port {
  readonly pools: Pools;
  readonly now: () => number;
  readonly devBypass: boolean;
  readonly charge: Charger<Refusal>;
}

export function createPort(runtime: Runtime): Port {
  const charge = createCharger<Refusal>(runtime, (error, states) => ({ ok: false, error, pools: states() }));
  return { pools: runtime.pools, now: runtime.now, devBypass: runtime.devBypass, charge };
}
