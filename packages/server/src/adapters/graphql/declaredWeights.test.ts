import { buildSubgraphSchema } from '@apollo/subgraph';
import { createGatewayRuntime } from '@graphql-hive/gateway-runtime';
import { buildSchema, parse } from 'graphql';
import { createYoga } from 'graphql-yoga';
import { expect, test, vi } from 'vitest';
import { createChargeSystem } from '../../index.ts';
import { chargeTypeDefs, estimateCost, useCharge } from './index.ts';

const price = (schema, document, variables) => estimateCost({ schema, document, variables, pool: 'api' }).api;
const system = (warn) =>
  createChargeSystem({ pools: [{ id: 'api', maxCharges: 99, rechargeInterval: '1h' }], warn });
const subgraph = (link, cost, listSize) =>
  buildSubgraphSchema({
    typeDefs: parse(`
      extend schema @link(url: "https://specs.apollo.dev/federation/v2.9", ${link})
      type Book @key(fields: "id") { id: ID }
      type Query { dear: Int @${cost}(weight: 50), books: [Book] @${listSize}(assumedSize: 3) }`),
  });

test.each([
  ['import: ["@key", "@cost", "@listSize"]', 'cost', 'listSize'],
  ['import: ["@key", { name: "@cost", as: "@price" }, { name: "@listSize", as: "@size" }]', 'price', 'size'],
  ['import: ["@key"]', 'federation__cost', 'federation__listSize'],
  ['import: ["@key"], as: "fed"', 'fed__cost', 'fed__listSize'],
])('a subgraph that links with %s', (...names) => {
  expect(price(subgraph(...names), '{ dear books { id } }')).toBe(53);
});

test('the size of _entities is the number of representations', () => {
  const query = 'query ($all: [_Any!]!) { _entities(representations: $all) { ... on Book { id } } }';
  const all = Array(5000).fill({ __typename: 'Book', id: 1 });
  expect(price(subgraph('import: ["@key", "@cost", "@listSize"]', 'cost', 'listSize'), query, { all })).toBe(
    5000,
  );
});

test.each([
  ['import: [{ name: "@cost", as: "@price" }]', 'price'],
  ['as: "fee"', 'fee'],
])('Hive Gateway, with a supergraph that links with %s', async (link, name) => {
  const supergraph = `
    schema @link(url: "https://specs.apollo.dev/link/v1.0") @link(url: "https://specs.apollo.dev/join/v0.3")
      @link(url: "https://specs.apollo.dev/cost/v0.1", ${link}) { query: Query }
    directive @link(url: String, as: String, import: [link__Import]) repeatable on SCHEMA
    directive @${name}(weight: Int!) on FIELD_DEFINITION
    directive @join__graph(name: String!, url: String!) on ENUM_VALUE
    directive @join__type(graph: join__Graph!) repeatable on OBJECT
    scalar link__Import
    enum join__Graph { A @join__graph(name: "a", url: "http://localhost/never-asked") }
    type Query @join__type(graph: A) { dear: Int @${name}(weight: 500) }`;
  const gateway = createGatewayRuntime({
    supergraph,
    logging: false,
    plugins: () => [useCharge(system(), { pool: 'api' })],
  });
  const { errors } = await (await gateway.fetch('http://localhost/graphql?query={dear}')).json();
  await gateway.dispose();
  expect(errors[0].extensions).toMatchObject({ code: 'COST_TOO_HIGH', cost: 500 });
});

test('a scalar or an enum counts for each value that is given as input', () => {
  const schema = buildSchema(`${chargeTypeDefs}
    scalar Scan @cost(weight: 7) enum Model @cost(weight: 2) { BIG }
    input Job { model: Model, pages: [[Scan]] }
    type Query { read(scan: Scan, models: [Model], job: Job): Int }`);
  expect(price(schema, 'query ($s: Scan) { read(scan: $s) }', { s: [1, 2, 3] })).toBe(7);
  expect(price(schema, '{ read(models: [BIG, null, BIG], job: { model: BIG, pages: [[1], [2, 3]] }) }')).toBe(
    28,
  );
});

test('a weight that the formula has no place for is warned of', () => {
  const warn = vi.fn();
  const schema = buildSchema(`
    directive @cost(weight: Int) on INTERFACE | ENUM_VALUE | ARGUMENT_DEFINITION | FIELD_DEFINITION
    directive @translate(to: String @cost(weight: 1)) on FIELD
    interface Node @cost(weight: 1) { id: ID } enum Model { BIG @cost(weight: 1) }
    type Query { a(model: Model): Node @cost(weight: 1) }`);
  createYoga({ schema, plugins: [useCharge(system(warn), { pool: 'api' })] });
  expect(warn.mock.calls.map(([text]) => /on (\S+)/.exec(text)[1])).toEqual([
    'Node',
    'Model.BIG',
    '@translate(to:)',
  ]);
});
