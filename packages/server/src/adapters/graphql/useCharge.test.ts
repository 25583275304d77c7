import { listen } from '@chargepool/testkit';
import { envelop, useEngine, useMaskedErrors, useSchema } from '@envelop/core';
import { useDeferStream } from '@graphql-yoga/plugin-defer-stream';
import { useResponseCache } from '@graphql-yoga/plugin-response-cache';
import * as graphql from 'graphql';
import { createClient } from 'graphql-ws';
import { useServer } from 'graphql-ws/use/ws';
import { createSchema, createYoga } from 'graphql-yoga';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { doubling, libraryTypeDefs } from '../../../test/library.ts';
import { createChargeSystem, memoryStore } from '../../index.ts';
import { manualClock } from '../../testing/index.ts';
import { chargeStatusResolvers, chargeStatusTypeDefs, chargeTypeDefs, useCharge } from './index.ts';

const pools = [
  { id: 'api', label: 'API', maxCharges: 100, rechargeInterval: '2s' },
  { id: 'ai', maxCharges: 20, rechargeInterval: '1m' },
];

async function setUp(host, { before = [], after = [], ...options } = {}) {
  const seen = { steps: [], resolvers: 0, down: false, closed: false };
  const memory = memoryStore();
  const store = {
    async apply(step) {
      seen.steps.push(step.kind);
      if (seen.down) throw new Error('secret-host');
      return memory.apply(step);
    },
  };
  const charges = createChargeSystem({ pools, store, clock: manualClock(), warn: false });
  const author = { __typename: 'Author', name: 'Ann', blurb: null, books: [{ title: 'One' }] };
  const resolvers = {
    Query: {
      author: () => ++seen.resolvers && author,
      authors: () => Array(12).fill(author),
      named: () => author,
      finds: () => [author, { __typename: 'Press', name: 'P' }, null],
    },
    Mutation: { paint: () => [{}, {}] },
    Subscription: {
      published: {
        async *subscribe() {
          try {
            for (let i = 0; i < 1000; i++)
              yield { published: { title: `${i}`, author: i === 0 ? null : author } };
          } finally {
            seen.closed = true;
          }
        },
      },
    },
  };
  const schema = createSchema({
    typeDefs: [chargeTypeDefs, chargeStatusTypeDefs, libraryTypeDefs],
    resolvers: [chargeStatusResolvers, resolvers],
  });
  const identify = async ({ request }) => request?.headers.get('user') ?? 'ann';
  const plugins = [...before, useCharge(charges, { pool: 'api', identify, ...options }), ...after];
  const common = {
    seen,
    left: async (subject = 'ann') =>
      (await charges.getAllChargeStates({ subject })).map(({ current }) => current),
    spend: (cost) => charges.consumeCharge('api', { subject: 'ann', cost }),
  };

  if (host === 'Envelop') {
    const getEnveloped = envelop({
      plugins: [useEngine(graphql), useSchema(schema), ...plugins, useMaskedErrors()],
    });
    async function run(query, variableValues) {
      const { execute, parse, contextFactory } = getEnveloped();
      const result = await execute({
        schema,
        document: parse(query),
        variableValues,
        contextValue: await contextFactory(),
      });
      return { ...JSON.parse(JSON.stringify(result)), status: result.extensions?.http?.status ?? 200 };
    }
    const subscribe = (query) =>
      getEnveloped().subscribe({ schema, document: graphql.parse(query), contextValue: {} });
    return { ...common, run, subscribe };
  }
  const yoga = createYoga({ schema, plugins, batching: true, logging: false });
  const server = await listen(yoga);
  onTestFinished(server.stop);
  const post = (body, headers) =>
    fetch(`${server.url}/graphql`, {
      method: 'POST',
      headers: { 'content-type': 'application/json', ...headers },
      body: JSON.stringify(body),
    });
  async function run(query, variables, headers) {
    const response = await post({ query, variables }, headers);
    return { ...(await response.json()), status: response.status, headers: response.headers };
  }
  return { ...common, run, post, yoga, server };
}

describe.each(['Yoga', 'Envelop'])('on %s', (host) => {
  test('it reserves the estimate, returns what was not used, and reports both', async () => {
    const { run, left } = await setUp(host);
    const { data, extensions } = await run(
      '{ author { blurb list: books(first: 20) { ...B } } } fragment B on Book { title }',
    );
    expect(data).toEqual({ author: { blurb: null, list: [{ title: 'One' }] } });
    const throttle = (maximumAvailable, currentlyAvailable, restoreRate) => ({
      maximumAvailable,
      currentlyAvailable,
      restoreRate,
    });
    expect(extensions).toEqual({
      cost: {
        ...{ requestedQueryCost: 21, actualQueryCost: 2, throttleStatus: throttle(100, 98, 0.5) },
        pools: {
          ai: { requestedQueryCost: 3, actualQueryCost: 3, throttleStatus: throttle(20, 17, 1 / 60) },
        },
      },
    });
    expect(await left()).toEqual([98, 17]);
  });

  test.each([
    ['a list longer than assumed', '{ authors { name } }', [88, 20]],
    ['a pool that the estimate did not need', '{ finds(first: 0) { ... on Author { blurb } } }', [93, 17]],
    ['a mutation', 'mutation { paint(count: 5) { url } }', [90, 13]],
    ['minCost', '{ version }', [99, 20]],
    ['an alias named __schema', 'query IntrospectionQuery { __schema: version }', [99, 20]],
    ['a null that bubbles up', '{ author { books(first: 30) { must } } }', [69, 20]],
    ['a type that the result does not tell', '{ named { name } }', [99, 20]],
    ['a forged type name', '{ finds { ... on Named { _chargeType: name __typename: name } } }', [93, 20]],
  ])('%s is charged', async (_, query, expected) => {
    const { run, left } = await setUp(host);
    await run(query);
    expect(await left()).toEqual(expected);
  });

  test('the type names that settling needs never show', async () => {
    const { run } = await setUp(host);
    expect((await run('{ finds { ... on Press { name } } }')).data).toEqual({
      finds: [{}, { name: 'P' }, null],
    });
  });

  test('a refusal has no data, runs no resolver and is not masked', async () => {
    const { run, spend, seen, left } = await setUp(host);
    await spend(99);
    const result = await run('{ a: author { blurb } b: author { name } }');
    expect([result.status, 'data' in result, seen.resolvers, await left()]).toEqual([429, false, 0, [1, 20]]);
    expect(result.errors).toEqual([
      {
        message: 'Out of charge for API. Try again in 2s.',
        extensions: {
          code: 'OUT_OF_CHARGE',
          poolId: 'api',
          label: 'API',
          cost: 2,
          remaining: 1,
          max: 100,
          retryAfterMs: 2000,
        },
      },
    ]);
    expect(result.extensions.cost).toMatchObject({ requestedQueryCost: 2, actualQueryCost: null });
  });

  test.each([
    ['COST_TOO_HIGH', `{ author { ...F0 } } ${doubling(60)}`],
    ['COST_TOO_HIGH', '{ author { books(first: 50) { title } } }'],
    ['INVALID_SLICING_ARGUMENTS', '{ shelf { total } }'],
    [
      'OPERATION_TOO_COMPLEX',
      `{ ${Array.from({ length: 20_000 }, (_, i) => `a${i}: __typename`).join(' ')} }`,
    ],
    [undefined, 'query ($n: Int!) { top(n: $n) { title } }'],
  ])('%s is a 400 and costs nothing', async (code, query) => {
    const { run, left } = await setUp(host, { maxCost: 50 });
    const { status, errors } = await run(query);
    expect([status, errors[0].extensions?.code, await left()]).toEqual([400, code, [100, 20]]);
  });

  test('a failed store is a 503 that hides its cause, and introspection still answers', async () => {
    const { run, seen } = await setUp(host);
    seen.down = true;
    const results = [await run('{ version }'), await run('{ chargeStatus { now } }')];
    expect([results[0].status, ...results.map(({ errors }) => errors[0].extensions.code)]).toEqual([
      503,
      'CHARGE_UNAVAILABLE',
      'CHARGE_UNAVAILABLE',
    ]);
    expect(JSON.stringify(results)).not.toContain('secret');
    expect((await run('{ __typename }')).data).toEqual({ __typename: 'Query' });
  });

  test('with an empty bucket, introspection and any number of chargeStatus answer, from one read', async () => {
    const { run, spend, seen } = await setUp(host);
    await spend(100);
    expect((await run(graphql.getIntrospectionQuery())).data.__schema.queryType.name).toBe('Query');
    seen.steps.length = 0;
    const { data, extensions } = await run(
      `{ ${Array.from({ length: 50 }, (_, i) => `s${i}: chargeStatus { pools { id current } }`).join(' ')} }`,
    );
    expect([data.s49.pools[0], seen.steps]).toEqual([{ id: 'api', current: 0 }, ['read']]);
    expect(extensions.cost).toMatchObject({ actualQueryCost: 0, throttleStatus: { currentlyAvailable: 0 } });
    expect((await run('{ chargeStatus { now } version }')).status).toBe(429);
  });

  test.each([
    ['answers', ({ setResultAndStopExecution }) => setResultAndStopExecution({ data: { author: null } })],
    ['throws', () => Promise.reject(new graphql.GraphQLError('Forbidden'))],
  ])('an operation costs nothing if a later plugin %s in its place', async (_, onExecute) => {
    const { run, left } = await setUp(host, { after: [{ onExecute }] });
    await run('{ author { name } }').catch(() => {});
    expect(await left()).toEqual([100, 20]);
  });

  test('a later plugin that replaces the executor is still charged and settled', async () => {
    const { run, left } = await setUp(host, {
      after: [{ onExecute: ({ setExecuteFn }) => setExecuteFn(graphql.execute) }],
    });
    await run('{ author { books { title } } }');
    expect(await left()).toEqual([98, 20]);
  });

  test('skip, settle, extensions, minCost and defaultListSize', async () => {
    const skipping = await setUp(host, { skip: async () => true });
    expect((await skipping.run('{ authors { name } chargeStatus { now } }')).errors).toBeUndefined();
    expect(await skipping.left()).toEqual([100, 20]);
    const { run, left } = await setUp(host, {
      settle: false,
      extensions: false,
      minCost: 5,
      defaultListSize: 30,
    });
    expect((await run('{ authors { name } }')).extensions).toBeUndefined();
    await run('{ version }');
    expect(await left()).toEqual([65, 20]);
  });
});

test('the entries of a batch cannot race past the limit, and the body says why', async () => {
  const { post, seen, spend } = await setUp('Yoga');
  await spend(96);
  const results = await (await post(Array(10).fill({ query: '{ author { name } }' }))).json();
  expect(results.map(({ errors }) => errors?.[0].extensions.retryAfterMs).sort()).toEqual([
    ...Array(6).fill(2000),
    ...Array(4).fill(undefined),
  ]);
  expect(seen.resolvers).toBe(4);
});

test('Yoga sends Retry-After and the chosen headers', async () => {
  const { run, spend } = await setUp('Yoga', { headers: 'draft-8' });
  const paid = await run('{ author { blurb } }');
  expect([paid.headers.get('ratelimit'), paid.extensions.http]).toEqual([
    '"api";r=99;t=2, "ai";r=17;t=180',
    undefined,
  ]);
  await spend(99);
  expect((await run('{ version }')).headers.get('retry-after')).toBe('2');
});

test.each(['before', 'after'])(
  "a response cache placed %s replays nobody's cost or status, and a hit is free",
  async (place) => {
    const cache = useResponseCache({
      session: () => null,
      ttlPerSchemaCoordinate: { 'Query.chargeStatus': 0 },
    });
    const { run, left } = await setUp('Yoga', { [place]: [cache] });
    const query = '{ named { name } author { name } }';
    const [miss, hit] = [await run(query), await run(query, {}, { user: 'bob' })];
    expect([miss.extensions.cost.actualQueryCost, hit.extensions?.cost]).toEqual([2, undefined]);
    for (const { data } of [miss, hit])
      expect(data).toEqual({ named: { name: 'Ann' }, author: { name: 'Ann' } });
    expect([await left(), await left('bob')]).toEqual([
      [98, 20],
      [100, 20],
    ]);
    const status = async (user) =>
      (await run('{ chargeStatus { pools { current } } }', {}, { user })).data.chargeStatus.pools[0].current;
    expect([await status('ann'), await status('bob')]).toEqual([98, 100]);
  },
);

test('@defer and @stream are paid in full up front', async () => {
  const { post, left } = await setUp('Yoga', { after: [useDeferStream()] });
  const query = '{ named { name } author { books(first: 9) @stream { title } ... @defer { blurb } } }';
  const body = await (await post({ query }, { accept: 'multipart/mixed' })).text();
  expect(body.match(/"actualQueryCost":16/g)).toHaveLength(1);
  expect([body.includes('"hasNext":false'), body.includes('_chargeType'), await left()]).toEqual([
    true,
    false,
    [84, 17],
  ]);
});

describe('a subscription pays to start and for each event, and ends with the typed error', () => {
  const query = 'subscription { published { title author { name } } }';
  async function expectEvents(events, { left, seen }) {
    // 4 to start, 3 for the event without an author, then 4 each.
    expect(events.map(({ data, errors }) => data?.published.title ?? errors[0].extensions.code)).toEqual([
      '0',
      '1',
      '2',
      'OUT_OF_CHARGE',
    ]);
    expect([await left(), seen.closed]).toEqual([[1, 20], true]);
  }

  test('over SSE', async () => {
    const system = await setUp('Yoga');
    await system.spend(84);
    const text = await (await system.post({ query }, { accept: 'text/event-stream' })).text();
    await expectEvents(
      [...text.matchAll(/^data: (.+)$/gm)].map(([, json]) => JSON.parse(json)),
      system,
    );
    expect(await (await system.post({ query }, { accept: 'text/event-stream' })).text()).toContain(
      'OUT_OF_CHARGE',
    );
  });

  test('on bare Envelop, where leaving early closes the source', async () => {
    const system = await setUp('Envelop');
    for await (const _ of await system.subscribe(query)) break;
    expect([await system.left(), system.seen.closed]).toEqual([[93, 20], true]);
    await system.spend(77);
    const events = [];
    for await (const event of await system.subscribe(query)) events.push(event);
    await expectEvents(events, system);
  });

  test('over graphql-ws', async () => {
    const system = await setUp('Yoga');
    await system.spend(84);
    const { schema, subscribe } = system.yoga.getEnveloped();
    useServer(
      { schema, subscribe, context: () => ({}) },
      new WebSocketServer({ server: system.server.server }),
    );
    const client = createClient({ url: system.server.url.replace('http', 'ws'), webSocketImpl: WebSocket });
    const events = [];
    for await (const event of client.iterate({ query })) events.push(event);
    await expectEvents(events, system);
  });
});

test.each([
  [false, [99, 98, 97]],
  [true, [100, 100, 100]],
])('chargeStatus in a subscription is read once for each event (skip: %s)', async (skipped, expected) => {
  const clock = manualClock();
  const charges = createChargeSystem({ pools, clock });
  const ticks = async function* () {
    for (let i = 0; i < 3; i++) {
      clock.advance(1);
      yield { tick: {} };
    }
  };
  const schema = createSchema({
    typeDefs: [
      chargeTypeDefs,
      chargeStatusTypeDefs,
      'type Query { a: Int } type Subscription { tick: Query }',
    ],
    resolvers: [chargeStatusResolvers, { Subscription: { tick: { subscribe: ticks } } }],
  });
  const getChargeStatus = vi.spyOn(charges, 'getChargeStatus');
  const plugin = useCharge(charges, { pool: 'api', skip: () => skipped });
  const server = await listen(createYoga({ schema, plugins: [plugin] }));
  onTestFinished(server.stop);
  const query = 'subscription { tick { a: chargeStatus { now pools { current } } b: chargeStatus { now } } }';
  const start = clock();
  const response = await fetch(`${server.url}/graphql?query=${query}`, {
    headers: { accept: 'text/event-stream' },
  });
  const seen = [...(await response.text()).matchAll(/^data: (.+)$/gm)].map(
    ([, json]) => JSON.parse(json).data.tick,
  );
  expect(seen.map(({ b }) => b.now - start)).toEqual([1, 2, 3]);
  expect(seen.map(({ a }) => a.pools[0].current)).toEqual(expected);
  expect(getChargeStatus).toHaveBeenCalledTimes(3);
});

describe('start-up', () => {
  const charges = createChargeSystem({ pools, clock: manualClock() });
  const schemaWith = (directive) =>
    createSchema({ typeDefs: [chargeTypeDefs, `type Query { a: Int ${directive} }`] });

  test.each([
    ['@cost(weight: 1, pool: "al")', { pool: 'api' }, '@cost on Query.a: unknown pool "al"'],
    ['@cost(weight: 1)', {}, '@cost on Query.a names no pool'],
    ['', { pool: 'al' }, 'Unknown pool "al"'],
    ['', { pool: 'api', maxcost: 1 }, 'unknown option "maxcost"'],
    ['', { pool: 'api', minCost: -1 }, 'minCost must be'],
  ])('%s with %j fails', (directive, options, message) => {
    expect(() =>
      createYoga({ schema: schemaWith(directive), plugins: [useCharge(charges, options)] }),
    ).toThrow(message);
  });

  test('a schema that is replaced at run time is followed', async () => {
    let schema = schemaWith('@cost(weight: 2)');
    const yoga = createYoga({ schema: () => schema, plugins: [useCharge(charges, { pool: 'api' })] });
    const cost = async () =>
      (await (await yoga.fetch('http://localhost/graphql?query={a}')).json()).extensions.cost.actualQueryCost;
    expect(await cost()).toBe(2);
    schema = schemaWith('@cost(weight: 7)');
    expect(await cost()).toBe(7);
  });
});
