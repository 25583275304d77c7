import { startChild } from '@chargepool/testkit';
import { schema as github } from '@octokit/graphql-schema';
import { buildClientSchema, buildSchema, getIntrospectionQuery, parse } from 'graphql';
import { expect, onTestFinished, test } from 'vitest';
import { startSummaries } from '../../../test/summaryServer.ts';
import { estimateCost } from './index.ts';

const many = (count, make) => Array.from({ length: count }, (_, i) => make(i)).join(' ');
const TOO_COMPLEX = 'OPERATION_TOO_COMPLEX';

test.each([
  [430, 430 * 431],
  [4300, TOO_COMPLEX],
])(
  'plans of %i × as many fields fit in a small heap, across documents and variables',
  async (width, answer) => {
    const child = startChild(new URL('../../../test/pricingHeap.ts', import.meta.url), [
      '--max-old-space-size=256',
    ]);
    onTestFinished(child.stop);
    expect(await child.ask({ width, documents: 3 })).toEqual([answer]);
  },
);

test("what tools send is free, and much more introspection than that is refused, on a small schema and on GitHub's", async () => {
  const { yoga } = await startSummaries();
  const everything = getIntrospectionQuery({
    specifiedByUrl: true,
    schemaDescription: true,
    inputValueDeprecation: true,
  });
  const heavy =
    '__schema { types { fields { type { fields { name } ofType { fields { name description } } } } } }';
  for (const schema of [yoga.getEnveloped().schema, buildClientSchema(github.json)]) {
    const price = (document) => () => estimateCost({ schema, document, pool: 'api' });
    for (const query of [everything, '{ __type(name: "Query") { fields { name } } }'])
      expect(price(query)()).toEqual({});
    for (const query of [
      `{ ${many(20, (i) => `a${i}: ${heavy}`)} }`,
      `{ ${many(200, (i) => `a${i}: ${heavy}`)} }`,
      `{ __schema { types { fields { ${'x'.repeat(20_000)}: name } } } }`,
    ]) {
      expect(price(query)).toThrow('characters of introspection');
    }
  }
});

test('introspection below other fields counts as often as it appears', () => {
  const schema = buildSchema('type Query { self: Query }');
  const document = `{ ${many(200, (i) => `a${i}: self { ...All }`)} } fragment All on Query { __schema { types { description } } }`;
  expect(() => estimateCost({ schema, document })).toThrow('characters of introspection');
});

test('copies of a field count as work, and a document found too complex is not walked again', () => {
  const schema = buildSchema(`interface Node { next: Node } type Query { node: Node }
    ${many(250, (i) => `type T${i} implements Node { next: Node }`)}`);
  const document = parse(
    `{ ${many(400, (i) => `a${i}: node { ...F }`)} } fragment F on Node { ${many(300, () => 'next { __typename }')} }`,
  );
  let reads = 0;
  for (const field of document.definitions[1].selectionSet.selections) {
    const { selectionSet } = field;
    Object.defineProperty(field, 'selectionSet', { get: () => ++reads && selectionSet });
  }
  expect(() => estimateCost({ schema, document })).toThrow('pricing work');
  const first = reads;
  expect(() => estimateCost({ schema, document })).toThrow('pricing work');
  expect([first <= 200_000, reads]).toEqual([true, first]);
});

test.each([
  [400, 200, undefined],
  [2000, 400, TOO_COMPLEX],
  [20_000, 400, TOO_COMPLEX],
])('a variable nested %i deep is a %i', async (depth, status, code) => {
  const { post } = await startSummaries();
  const variables = `{"of":${'{"inner":'.repeat(depth)}null${'}'.repeat(depth)}}`;
  const response = await post('query ($of: Nest) { nest(of: $of) }', { variables });
  expect([response.status, (await response.json()).errors?.[0].extensions.code]).toEqual([status, code]);
});
