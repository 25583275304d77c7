import type { Runtime } from '../system/runtime.ts';

/** The hidden property of a system that holds its `Runtime`. Registered, so that the ESM and CommonJS builds agree. */
export const RUNTIME: unique symbol = Symbol.for('chargepool.runtime');

export function runtimeOf(charges: object): Runtime {
  const runtime = (charges as { [RUNTIME]?: Runtime } | undefined)?.[RUNTIME];
  if (runtime === undefined) throw new TypeError('Expected the result of createChargeSystem().');
  return runtime;
}
