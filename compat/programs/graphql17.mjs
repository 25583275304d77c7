import assert from 'node:assert/strict';
import { createChargeSystem } from '@chargepool/server';
import { chargeTypeDefs, estimateCost, useCharge } from '@chargepool/server/graphql';
import { envelop, useEngine, useSchema } from '@envelop/core';
import * as graphql from 'graphql';

const schema = graphql.buildSchema(`${chargeTypeDefs}
  directive @defer(if: Boolean! = true, label: String) on FRAGMENT_SPREAD | INLINE_FRAGMENT
  directive @stream(if: Boolean! = true, label: String, initialCount: Int! = 0) on FIELD
  type Item { a: Int @cost(weight: 5) } type Query { all: [Item], dear: Int @cost(weight: 500) }`);

const shadowing =
  'query ($x: Boolean = true) { ...F(x: false) } fragment F($x: Boolean!) on Query { dear @skip(if: $x) }';
const document = graphql.parse(shadowing, { experimentalFragmentArguments: true });
assert.throws(() => estimateCost({ schema, document, pool: 'api' }), /Fragment "F" has arguments/);

// graphql 17's own incremental results.
const charges = createChargeSystem({ pools: [{ id: 'api', maxCharges: 1000, rechargeInterval: '1d' }] });
const engine = useEngine({ ...graphql, execute: graphql.experimentalExecuteIncrementally });
const { execute } = envelop({ plugins: [engine, useSchema(schema), useCharge(charges, { pool: 'api' })] })();
const { initialResult, subsequentResults } = await execute({
  schema,
  document: graphql.parse('{ all @stream(initialCount: 1) { ... @defer { a } } }'),
  rootValue: { all: Array(30).fill({ a: 1 }) },
  contextValue: {},
});
let items = initialResult.data.all.length;
for await (const { incremental = [] } of subsequentResults)
  items += incremental.flatMap((part) => part.items ?? []).length;
assert.deepEqual([items, (await charges.getChargeState('api')).current], [30, 820]);
