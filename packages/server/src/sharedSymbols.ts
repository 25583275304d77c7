// A program can hold two copies of this package: its ESM and CommonJS builds, or one for each bundle, as Next.js makes.
// These, and those of `adapters/symbols.ts`, are the only places where the copies meet.
// Any other symbol is a plain `Symbol()` beside its use.

/** On a system: its `Runtime`, for an adapter from another copy. */
export const RUNTIME: unique symbol = Symbol.for('chargepool.runtime');

/** On a `ChargeRefusedError`, so that `instanceof` holds whichever copy threw it. */
export const REFUSED: unique symbol = Symbol.for('chargepool.refused');

/** On a receipt: its work was delivered. The system's copy marks it, and an adapter's copy reads it. */
export const DELIVERED: unique symbol = Symbol.for('chargepool.delivered');

/** On a receipt: the shortest lease of its slots, which an adapter from another copy renews. */
export const LEASE: unique symbol = Symbol.for('chargepool.lease');

/** On a user's step and its outcome: the system's step, for a store from another copy that is behind a wrapper. */
export const STEP: unique symbol = Symbol.for('chargepool.step');

/** On a built-in store: its `Backend`, for a system from another copy. */
export const BACKEND: unique symbol = Symbol.for('chargepool.backend');

/** On `globalThis`: the pools of earlier systems, to warn when each bundle counts by itself. */
export const KNOWN_POOLS: unique symbol = Symbol.for('chargepool.knownPools');

/** On `globalThis`: the memory store of this name, which all bundles and reloads share. */
export function memoryStoreNamed(name: string): symbol {
  return Symbol.for(`chargepool.memoryStore.${name}`);
}
