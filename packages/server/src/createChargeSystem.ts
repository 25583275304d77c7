import { type ChargeHandlers, createHandlers } from './adapters/http/createHandlers.ts';
import { PORT } from './adapters/portOf.ts';
import { createEngine } from './system/charging/createEngine.ts';
import { createPort } from './system/port.ts';
import { createRuntime } from './system/runtime.ts';
import type { ChargeConfig, ChargeEngine } from './system/types.ts';

/** A set of pools on one store. Its methods work when destructured. */
export interface ChargeSystem<Id extends string = string> extends ChargeEngine<Id>, ChargeHandlers<Id> {}

/**
 * Creates the pools that adapters charge. Throws on a bad configuration, naming the pool and the field.
 *
 * @example
 * export const charges = createChargeSystem({
 *   redis: Redis.fromEnv(),
 *   pools: [{ id: 'ai', maxCharges: 20, rechargeInterval: '30m' }],
 * });
 */
export function createChargeSystem<const Id extends string>(config: ChargeConfig<Id>): ChargeSystem<Id> {
  const runtime = createRuntime(config as unknown as ChargeConfig);
  const engine = createEngine(runtime);
  const port = createPort(runtime);
  const system = { ...engine, ...createHandlers(engine, port), [PORT]: port };
  // The ids matter to the compiler only: at run time `poolOf` checks each one.
  return system as unknown as ChargeSystem<Id>;
}
