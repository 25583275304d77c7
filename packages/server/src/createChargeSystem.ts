import { type ChargeHandlers, createHandlers } from './adapters/http/createHandlers.ts';
import { RUNTIME } from './sharedSymbols.ts';
import { createMethods } from './system/createMethods.ts';
import { createRuntime } from './system/runtime.ts';
import type { ChargeMethods, SystemConfig } from './system/types.ts';

/** A set of pools on one store. Its methods work when destructured. */
export interface ChargeSystem<Id extends string = string, Payer extends string = string>
  extends ChargeMethods<Id, Payer>,
    ChargeHandlers<Id, Payer> {}

/**
 * Creates the pools that adapters charge. Throws on a bad configuration, naming the pool and the field.
 *
 * @example
 * export const charges = createChargeSystem({
 *   redis: Redis.fromEnv(),
 *   pools: [{ id: 'ai', maxCharges: 20, rechargeInterval: '30m' }],
 * });
 */
export function createChargeSystem<const Id extends string, const Payer extends string = string>(
  config: SystemConfig<Id, Payer>,
): ChargeSystem<Id, Payer> {
  const runtime = createRuntime(config as unknown as SystemConfig);
  const methods = createMethods(runtime);

  const system = { ...methods, ...createHandlers(methods, runtime), [RUNTIME]: runtime };
  // The ids matter to the compiler only: at run time `poolOf` checks each one.
  return system as unknown as ChargeSystem<Id, Payer>;
}
