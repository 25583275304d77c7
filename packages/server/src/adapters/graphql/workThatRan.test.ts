import { seededRandom } from '@chargepool/testkit';
import { envelop, useEngine, useSchema } from '@envelop/core';
import { normalizedExecutor } from '@graphql-tools/executor';
import { useDeferStream } from '@graphql-yoga/plugin-defer-stream';
import * as graphql from 'graphql';
import { createSchema, useExecutionCancellation } from 'graphql-yoga';
import { expect, test } from 'vitest';
import { startSummaries } from '../../../test/summaryServer.ts';
import { createChargeSystem } from '../../index.ts';
import { chargeOf, chargeTypeDefs, useCharge } from './index.ts';

const start = (options) =>
  startSummaries({
    plugins: (charge) => [useDeferStream(), useExecutionCancellation(), charge()],
    ...options,
  });
const accept = 'multipart/mixed';

test.each([
  ['{ all { summary } }', 5000],
  ['{ all { summary } ... @defer(if: false) { __typename } }', 5000],
  ['{ ... @defer { all { summary } } }', 5000],
  ['{ all @stream(initialCount: 2) { summary } }', 5000],
  ['{ one { summary ... @defer { summary } ... @defer { summary } } }', 15],
  ['{ all { summary } boom }', 5000],
  ['{ all { summary must } }', 5000],
  ['{ all { summary } soft }', 5000],
  ['{ flow { summary } }', 200],
])('%s pays for each resolver that ran', async (query, expected) => {
  const { post, paid, ran } = await start();
  await (await post(query, { accept })).text();
  expect([await paid(), ran.summaries * 5]).toEqual([expected, expected]);
});

test('so does each event of a subscription', async () => {
  const { post, paid, ran } = await start();
  await (
    await post('subscription { changed { all { summary } boom } }', { accept: 'text/event-stream' })
  ).text();
  expect([await paid(), ran.summaries]).toEqual([10_050, 2000]);
});

test.each(['{ all { summary } never }', '{ all { summary } ... @defer { never } }'])(
  'hanging up on %s saves nothing',
  async (query) => {
    const { post, paid, ran } = await start();
    const client = new AbortController();
    post(query, { accept, signal: client.signal }).catch(() => {});
    await expect.poll(() => ran.summaries).toBe(1000);
    client.abort();
    await expect.poll(paid).toBe(5000);
  },
);

test('a list that arrives after its operation has failed runs nothing below it', async () => {
  const { run, paid, ran, release } = await start();
  expect((await run('{ late { summary } slowBoom }')).data).toBeNull();
  release();
  await run('{ __typename }');
  expect([await paid(), ran.summaries]).toEqual([0, 0]);
});

test('an operation that can draw on a pool in debt is refused, whatever its estimate', async () => {
  const { post, paid } = await start({ maxCharges: 20 });
  const statuses = [];
  for (let i = 0; i < 5; i++) statuses.push((await post('{ page(first: 0) { summary } }')).status);
  expect([statuses, await paid(), (await post('{ page(first: 0) { id } }')).status]).toEqual([
    [200, 429, 429, 429, 429],
    100,
    200,
  ]);
});

const NODE = `
  a: Int @cost(weight: 3), must: Int! @cost(weight: 2), next: Node @cost(weight: 1), sure: Node! @cost(weight: 1)
  list(first: Int): [Node!] @cost(weight: 1) @listSize(slicingArguments: ["first"], requireOneSlicingArgument: false, assumedSize: 2)
  grid: [[Node]] @cost(weight: 4) @listSize(assumedSize: 1)`;
const typeDefs = `
  directive @defer(if: Boolean = true) on FRAGMENT_SPREAD | INLINE_FRAGMENT
  directive @stream(if: Boolean = true, initialCount: Int = 0) on FIELD
  interface Node { ${NODE} } type A implements Node { ${NODE} } type B implements Node { ${NODE} rare: Int @cost(weight: 50) }
  type Query { ${NODE} }`;

function generate(pick) {
  const fragments = [];
  const directive = () => pick(['', '', '', '@skip(if: $no)', '@include(if: $no)']);
  const defer = () => pick(['', '', '@defer', '@defer(if: $no)']);
  const set = (depth, on) =>
    `{ ${Array.from({ length: pick([1, 2, 3]) }, () => selection(depth, on)).join(' ')} }`;
  function selection(depth, on) {
    const kind =
      depth === 0
        ? pick(['a', 'a', 'must'])
        : pick(['a', 'must', 'next', 'sure', 'list', 'list', 'grid', 'inline', 'spread']);
    if (kind === 'a' || kind === 'must') return `${pick(['', `${kind}2:`])} ${kind} ${directive()}`;
    if (kind === 'inline')
      return on === 'Node' && pick([0, 1])
        ? `... on B ${defer()} { rare }`
        : `... ${defer()} ${set(depth - 1, on)}`;
    if (kind === 'spread') {
      const body = set(depth - 1, on);
      const name = `F${fragments.length}`;
      fragments.push(`fragment ${name} on ${on} ${body}`);
      return `...${name} ${defer()} ${pick(['', `...${name} ${defer()}`])}`;
    }
    const field =
      kind === 'list'
        ? pick(['list', 'l0: list(first: 0)', 'ln: list(first: $n)', 'ls: list @stream'])
        : kind;
    return `${field} ${directive()} ${set(depth - 1, 'Node')}`;
  }
  return `query ($no: Boolean = false, $n: Int = 1) ${set(4, 'Query')} ${fragments.join(' ')}`;
}

test.each([
  ['graphql-js', graphql.execute],
  ["Yoga's executor", normalizedExecutor],
])(
  'on %s, a generated operation pays exactly for the resolvers that ran, and the values that they gave',
  async (_, execute) => {
    const seen = { lost: 0, streams: 0 };
    for (let seed = 1; seed <= 400; seed++) {
      const random = seededRandom(seed);
      const pick = (items) => items[Math.floor(random() * items.length)];
      const failureRate = pick([0, 0.02, 0.2]);
      // Both executors leave rejections unhandled where a list mixes the two kinds of resolver.
      const isAsync = pick([false, true]);
      const refund = pick(['never', 'on-error']);
      const weights = { A: pick([0, 1, 7]), B: pick([0, 1]) };
      let [owed, running, hasLeft] = [0, 0, false];
      const resolver = (weight, make) => (_source, _args, context, info) => {
        function finish() {
          if (random() < failureRate) {
            owed += refund === 'on-error' && !hasLeft ? 0 : weight;
            throw new Error('failed');
          }
          const actual = pick([weight, weight, weight, 0, 9]);
          if (actual !== weight) chargeOf(context, info).settle({ api: actual });
          owed += actual;
          return random() < 0.1 && !graphql.isNonNullType(info.returnType) ? null : make();
        }
        if (!isAsync) return finish();
        running++;
        return pick([() => Promise.resolve(), () => new Promise(setImmediate)])().then(
          () => running-- && finish(),
        );
      };
      function node() {
        const type = pick(['A', 'B']);
        owed += weights[type];
        return { type, __typename: type };
      }
      const nodes = () =>
        pick([(list) => list, (list) => new Set(list)])(Array.from({ length: pick([0, 1, 6]) }, node));
      const fields = {
        ...{
          a: resolver(3, () => 1),
          must: resolver(2, () => 1),
          next: resolver(1, node),
          sure: resolver(1, node),
        },
        ...{
          list: resolver(1, nodes),
          grid: resolver(4, () => [nodes(), isAsync ? Promise.resolve(nodes()) : nodes()]),
        },
      };
      const schema = createSchema({
        typeDefs: [
          chargeTypeDefs,
          typeDefs.replace(
            /type (A|B) implements Node/g,
            (head, name) => `${head} @cost(weight: ${weights[name]})`,
          ),
        ],
        resolvers: {
          Node: { __resolveType: ({ type }) => type },
          Query: fields,
          A: fields,
          B: { ...fields, rare: resolver(50, () => 1) },
        },
      });
      const charges = createChargeSystem({
        pools: [{ id: 'api', maxCharges: 1e9, rechargeInterval: '30d' }],
      });
      const enveloped = envelop({
        plugins: [
          useEngine({ ...graphql, execute }),
          useSchema(schema),
          useCharge(charges, { pool: 'api', minCost: 0, refund }),
        ],
      })();
      const query = generate(pick);
      const result = await enveloped.execute({ schema, document: graphql.parse(query), contextValue: {} });
      if (result.data === null) seen.lost++;
      if (Symbol.asyncIterator in result) {
        seen.streams++;
        let patience = pick([1, 3, Infinity]);
        for await (const { hasNext } of result) {
          hasLeft = --patience === 0 && hasNext;
          if (hasLeft) break;
        }
      }
      // Resolvers that were still running finish first.
      for (let quiet = 0; quiet < 3; quiet = running > 0 ? 0 : quiet + 1) await new Promise(setImmediate);
      expect(1e9 - (await charges.getChargeState('api')).current, `${seed}: ${query}`).toBe(owed);
    }
    expect([seen.lost > 10, seen.streams > 10]).toEqual([true, execute === normalizedExecutor]);
  },
);
