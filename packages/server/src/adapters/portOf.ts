import type { Port } from '../system/port.ts';

/** The hidden property of a system that holds its `Port`. Registered, so that the ESM and CommonJS builds agree. */
export const PORT: unique symbol = Symbol.for('chargepool.port');

export function portOf(charges: object): Port {
  const port = (charges as { [PORT]?: Port } | undefined)?.[PORT];
  if (port === undefined) throw new TypeError('Expected the result of createChargeSystem().');
  return port;
}
