import { getChargeError } from '@chargepool/client';
import { listen } from '@chargepool/testkit';
import {
  createTRPCClient,
  createWSClient,
  httpBatchLink,
  httpBatchStreamLink,
  httpLink,
  wsLink,
} from '@trpc/client';
import { initTRPC, lazy } from '@trpc/server';
import { createHTTPHandler } from '@trpc/server/adapters/standalone';
import { applyWSSHandler } from '@trpc/server/adapters/ws';
import { observable } from '@trpc/server/observable';
import { createSchema, createYoga } from 'graphql-yoga';
import superjson from 'superjson';
import { describe, expect, onTestFinished, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { z } from 'zod';
import { createChargeSystem } from '../../index.ts';
import { manualClock } from '../../testing/index.ts';
import { chargeTypeDefs, useCharge } from '../graphql/index.ts';
import { createTRPCCharge, priceList } from './index.ts';

const pools = [
  { id: 'ai', label: 'AI', maxCharges: 10, rechargeInterval: '45m', tiers: { pro: { maxCharges: 50 } } },
  { id: 'budget', scope: 'global', maxCharges: 20, rechargeInterval: '1h' },
];
const REFUSAL = {
  code: 'OUT_OF_CHARGE',
  poolId: 'ai',
  label: 'AI',
  cost: 1,
  remaining: 0,
  max: 10,
  retryAfterMs: 2_700_000,
};

async function setUp({ transformer, link = httpLink, headers, ...config } = {}) {
  const charges = createChargeSystem({ pools, clock: manualClock(), warn: false, ...config });
  const { charge, status, errorFormatter, responseMeta } = createTRPCCharge(charges, {
    identify: async (ctx) => ctx.user,
    headers,
  });
  const t = initTRPC.create({
    transformer,
    errorFormatter(failure) {
      const shape = errorFormatter(failure);
      return { ...shape, data: { ...shape.data, own: true } };
    },
  });
  const { procedure } = t;
  const work = ({ input }) => {
    if (input === 'fail') throw new Error('failed');
    return 'done';
  };
  const text = procedure.input(z.string().optional());
  async function* stream(call) {
    yield 'first';
    yield work(call);
  }
  const router = t.router({
    ask: procedure.use(charge('ai')).mutation(work),
    look: procedure
      .use(({ next }) => next({ ctx: { extra: 1 } }))
      .use(charge('ai'))
      .query(work),
    draw: procedure
      .input(z.number())
      .use(charge('ai', { cost: ({ input }) => input * 2 }))
      .mutation(work),
    never: text.use(charge('ai')).mutation(work),
    onError: text.use(charge('ai', { refund: 'on-error' })).mutation(work),
    onSuccess: text.use(charge('ai', { refund: 'on-success' })).mutation(work),
    chat: procedure.use(charge({ ai: 10, budget: 10 })).mutation(({ ctx }) => ctx.charge.settle(3)),
    chain: procedure
      .use(charge('budget', { cost: 5 }))
      .use(charge('ai', { cost: 6 }))
      .mutation(({ ctx }) => ctx.charge.settle({ budget: 4 })),
    nested: procedure.use(charge('budget')).mutation(({ ctx }) => router.createCaller(ctx).ask()),
    skipped: procedure
      .use(charge('ai', { skip: async () => true }))
      .mutation(({ ctx }) => ctx.charge.settle(5)),
    forOther: text.use(charge('ai', { identify: (_, { input }) => input })).mutation(work),
    events: text.use(charge('ai', { refund: 'on-error' })).subscription(stream),
    observed: procedure
      .use(charge('ai', { refund: 'on-error' }))
      .subscription(() => observable((emit) => void setTimeout(emit.error, 0, new Error('failed')))),
    charges: procedure.query(status),
    later: lazy(async () => t.router({ free: procedure.mutation(work) })),
  });

  const createContext = () => ({ user: 'ann' });
  const server = await listen(createHTTPHandler({ router, createContext, responseMeta }));
  applyWSSHandler({ wss: new WebSocketServer({ server: server.server }), router, createContext });
  onTestFinished(server.stop);
  const client = createTRPCClient({ links: [link({ url: server.url, transformer })] });
  const left = async () =>
    (await charges.getAllChargeStates({ subject: 'ann' })).map(({ current }) => current);
  const empty = () => charges.consumeCharge('ai', { subject: 'ann', cost: 10 });
  return { charges, charge, router, client, url: server.url, left, empty };
}
const failure = (promise) =>
  promise.then(
    () => expect.unreachable(),
    (error) => error,
  );

describe.each([
  ['plain JSON', undefined],
  ['superjson', superjson],
])('with %s', (_, transformer) => {
  test.each([httpLink, httpBatchLink, httpBatchStreamLink].map((link) => [link.name, link]))(
    '%s carries the typed refusal',
    async (_, link) => {
      const { client } = await setUp({ transformer, link });
      const results = await Promise.allSettled(Array.from({ length: 12 }, () => client.ask.mutate()));
      const refused = results.flatMap(({ reason }) => reason ?? []);
      expect(refused).toHaveLength(2);
      for (const error of refused) {
        expect(error.message).toBe('Out of charge for AI. Try again in 45m.');
        expect(error.data).toMatchObject({ code: 'TOO_MANY_REQUESTS', httpStatus: 429, own: true });
        expect(error.data.charge).toEqual(REFUSAL);
        expect(getChargeError(error)).toMatchObject({ ...REFUSAL, retryText: '45m' });
      }
      expect((await client.charges.query()).pools.map(({ current }) => current)).toEqual([0, 20]);
    },
  );
});

test('tRPC and Yoga draw on the same bucket', async () => {
  const { charges, client } = await setUp();
  const schema = createSchema({
    typeDefs: [chargeTypeDefs, 'type Query { poem: String @cost(weight: 6, pool: "ai") }'],
  });
  const yoga = await listen(createYoga({ schema, plugins: [useCharge(charges, { identify: () => 'ann' })] }));
  onTestFinished(yoga.stop);
  const poem = async () => (await fetch(`${yoga.url}/graphql?query={poem}`)).status;
  expect(await poem()).toBe(200);
  await client.draw.mutate(2);
  expect([await poem(), (await failure(client.ask.mutate())).data.charge]).toEqual([429, REFUSAL]);
});

test('costs follow the input; one too high is a BAD_REQUEST, and a negative one changes nothing', async () => {
  const { client, left } = await setUp();
  await client.draw.mutate(2);
  expect((await failure(client.draw.mutate(6))).data).toMatchObject({
    code: 'BAD_REQUEST',
    charge: { code: 'COST_TOO_HIGH', cost: 12 },
  });
  expect((await failure(client.draw.mutate(-2))).data).not.toHaveProperty('charge');
  expect(await left()).toEqual([6, 20]);
});

test('a failed store is SERVICE_UNAVAILABLE for charges and status, and its message stays on the server', async () => {
  const { client } = await setUp({ store: { apply: () => Promise.reject(new Error('secret-host')) } });
  for (const error of await Promise.all([failure(client.ask.mutate()), failure(client.charges.query())])) {
    expect(error.data).toMatchObject({ code: 'SERVICE_UNAVAILABLE', charge: { code: 'CHARGE_UNAVAILABLE' } });
    expect(JSON.stringify(error.shape)).not.toContain('secret');
  }
});

test.each([
  ['never', 9, 8],
  ['onError', 9, 9],
  ['onSuccess', 10, 9],
])('refund: %s', async (name, afterSuccess, afterFailure) => {
  const { client, left } = await setUp();
  await client[name].mutate();
  expect((await left())[0]).toBe(afterSuccess);
  await failure(client[name].mutate('fail'));
  expect((await left())[0]).toBe(afterFailure);
});

test('ctx.charge settles, also when skipped; identify can be replaced', async () => {
  const { client, left, charges } = await setUp();
  await client.chat.mutate();
  await client.skipped.mutate();
  await client.forOther.mutate('bob');
  expect([await left(), (await charges.getChargeState('ai', { subject: 'bob' })).current]).toEqual([
    [7, 17],
    9,
  ]);
});

test('a later charge that refuses refunds the earlier ones, but a nested call does not', async () => {
  const { client, left } = await setUp();
  await client.chain.mutate();
  await failure(client.chain.mutate());
  expect(await left()).toEqual([4, 16]);
  await client.draw.mutate(2);
  await failure(client.nested.mutate());
  expect(await left()).toEqual([0, 15]);
});

test('a server-side caller is charged by its tier, and its refusal can be read', async () => {
  const { router } = await setUp();
  const caller = router.createCaller({ user: { subject: 'ann', tier: 'pro' } });
  await caller.draw(25);
  expect(getChargeError(await failure(caller.ask()))).toMatchObject({ code: 'OUT_OF_CHARGE', max: 50 });
  await expect(router.createCaller({ user: { id: 'ann' } }).ask()).rejects.toThrow('identify must return');
});

test('a subscription pays to start, is refunded if it fails later, and is refused with the typed error', async () => {
  const { url, left, charges } = await setUp();
  const socket = createWSClient({ url: url.replace('http', 'ws'), WebSocket });
  onTestFinished(() => socket.close());
  const client = createTRPCClient({ links: [wsLink({ client: socket })] });
  const run = (name, input) =>
    new Promise((resolve) => client[name].subscribe(input, { onError: resolve, onStopped: resolve }));
  await run('events');
  expect([(await run('events', 'fail')).message, (await run('observed')).message]).toEqual([
    'failed',
    'failed',
  ]);
  expect(await left()).toEqual([9, 20]);
  await charges.consumeCharge('ai', { subject: 'ann', cost: 9 });
  expect((await run('events')).data.charge).toEqual(REFUSAL);
  expect(await (await fetch(`${url}/events`)).text()).toContain(JSON.stringify(REFUSAL));
});

test('responseMeta adds Retry-After, also to a mixed batch, and the chosen headers', async () => {
  const { url, client } = await setUp({ headers: 'draft-7' });
  const first = await fetch(`${url}/look,look?batch=1`);
  expect([first.headers.get('ratelimit'), first.headers.get('retry-after')]).toEqual([
    'limit=10, remaining=8, reset=5400',
    null,
  ]);
  await client.draw.mutate(4);
  const mixed = await fetch(`${url}/look,charges?batch=1`);
  expect([mixed.status, mixed.headers.get('retry-after'), mixed.headers.get('ratelimit')]).toEqual([
    207,
    '2700',
    'limit=10, remaining=0, reset=2700',
  ]);
});

test('mistakes fail when the router is built', async () => {
  const { charge } = await setUp();
  expect(() => charge('al')).toThrow('Unknown pool "al"');
  expect(() => charge('ai', { cost: -1 })).toThrow('cost must be');
  expect(() => charge('ai', { refund: 'always' })).toThrow('refund must be');
  expect(() => charge('ai', { costs: 2 })).toThrow('unknown option "costs"');
});

test('the price list has every procedure, lazy ones too', async () => {
  const prices = await priceList((await setUp()).router);
  expect(prices.filter(({ path }) => /^(cha|draw|later)/.test(path))).toEqual([
    { path: 'chain', type: 'mutation', costs: { budget: 5, ai: 6 } },
    { path: 'charges', type: 'query', costs: {} },
    { path: 'chat', type: 'mutation', costs: { ai: 10, budget: 10 } },
    { path: 'draw', type: 'mutation', costs: { ai: null } },
    { path: 'later.free', type: 'mutation', costs: {} },
  ]);
});
