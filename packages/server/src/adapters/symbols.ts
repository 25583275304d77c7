// Where the adapters of two copies of this package meet. See `sharedSymbols.ts`.

/** On a receipt: true while its work has failed in a way that its answer does not show. `meterTokens` sets it. */
export const FAILED: unique symbol = Symbol.for('chargepool.failed');

/** On a receipt: true while an adapter is yet to end its work, and will refund it then if it has `FAILED`. */
export const REFUNDS_FAILURE: unique symbol = Symbol.for('chargepool.refundsFailure');

/** On a request: the charges that it has paid, for `chargeOf` or a later charge from another copy. */
export const REQUEST_CHAIN: unique symbol = Symbol.for('chargepool.requestChain');

/** On a handler of `withCharge`, so that one from another copy around it is given back when it refuses. */
export const WRAPPED: unique symbol = Symbol.for('chargepool.wrapped');

/** On tRPC's `ctx.charge`: the charges of the call so far, which a later one from another copy gives back if it refuses. */
export const CALL_CHAIN: unique symbol = Symbol.for('chargepool.chain');

/** On tRPC's `charge` middleware: its costs, which a `priceList` from another copy would otherwise list as free. */
export const PRICE: unique symbol = Symbol.for('chargepool.price');

/** On a GraphQL context: the plugins of its operation, for `chargeOf` and `chargeStatus` in a schema from another copy. */
export const GRAPHQL_PLUGINS: unique symbol = Symbol.for('chargepool.statusReaders');

/** Not ours: @graphql-tools/delegate puts it on each object that another server gave. */
export const DELEGATED: unique symbol = Symbol.for('subschemaErrors');
