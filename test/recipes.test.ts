// Runs the recipes of the docs for concepts, adapters and models as they are written.
import { getChargeError } from '@chargepool/client';
import { createChargeSystem } from '@chargepool/server';
import { chargeStatusResolvers, chargeStatusTypeDefs, chargeTypeDefs } from '@chargepool/server/graphql';
import { createTRPCCharge } from '@chargepool/server/trpc';
import { listen } from '@chargepool/testkit';
import { createTRPCClient, httpBatchStreamLink } from '@trpc/client';
import { initTRPC } from '@trpc/server';
import { createHTTPHandler } from '@trpc/server/adapters/standalone';
import { parse, validate } from 'graphql';
import { createClient } from 'graphql-ws';
import { createSchema } from 'graphql-yoga';
import { expect, onTestFinished, test } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { blocks, read, recipe } from './docBlocks.ts';

const system = (maxima) =>
  createChargeSystem({
    pools: Object.entries(maxima).map(([id, maxCharges]) => ({ id, maxCharges, rechargeInterval: '1h' })),
  });
const left = async (charges, subject = 'ann') =>
  (await charges.getAllChargeStates({ subject })).map(({ current }) => current);
const userIdOf = async (token) => token ?? null;
const schemaOf = () =>
  createSchema({
    typeDefs: [
      chargeTypeDefs,
      chargeStatusTypeDefs,
      'type Query { summary: String @cost(weight: 5) } type Subscription { tick: Int @cost(weight: 2) }',
    ],
    resolvers: [
      chargeStatusResolvers,
      {
        Query: { summary: () => 'short' },
        Subscription: {
          tick: {
            async *subscribe() {
              for (let tick = 0; tick < 9; tick++) yield { tick };
            },
          },
        },
      },
    ],
  });

test('the afternoon of the concepts goes as its table says', async () => {
  const { charges, charge } = await recipe('concepts', 'const charge =');
  const rows = [
    ...read('docs/concepts.md').matchAll(/^\| Job (\w) (\w+) \D*(\d+).*?\| ([\d,]+) +\| ([\d,]+) +\|/gm),
  ];
  const jobs = {};
  for (const [, name, verb, amount, ...figures] of rows) {
    if (verb === 'settles') await jobs[name].settle(Number(amount));
    else jobs[name] = await charge(Number(amount));
    expect(await left(charges)).toEqual(figures.map((figure) => Number(figure.replace(',', ''))));
  }
  expect([rows.length, jobs.C.reason]).toEqual([5, 'busy']);
});

test("the client's status query fits the schema", () => {
  expect(validate(schemaOf(), parse(blocks('docs/client.md', 'graphql')[0]))).toEqual([]);
});

test('over graphql-ws, a query and each event are charged to the user of the connection', async () => {
  const charges = system({ api: 11 });
  const webSocketServer = new WebSocketServer({ port: 0, host: '127.0.0.1' });
  await recipe('graphql', 'useServer', { charges, schema: schemaOf(), userIdOf, webSocketServer });
  const url = `ws://127.0.0.1:${webSocketServer.address().port}`;
  const client = createClient({ url, webSocketImpl: WebSocket, connectionParams: { token: 'ann' } });
  onTestFinished(async () => {
    await client.dispose();
    webSocketServer.close();
  });
  const seen = [];
  for (const query of ['{ summary }', 'subscription { tick }'])
    for await (const { data, errors } of client.iterate({ query }))
      seen.push(errors?.[0].extensions.code ?? data);
  expect(seen).toEqual([{ summary: 'short' }, { tick: 0 }, { tick: 1 }, 'OUT_OF_CHARGE']);
  expect(await left(charges)).toEqual([0]);
});

test('on Mercurius, an operation pays its estimate, and a refusal is one that the client reads', async () => {
  const charges = system({ api: 7 });
  const { app } = await recipe('graphql', 'mercurius', { charges, schema: schemaOf(), userIdOf });
  const url = `${await app.listen({ port: 0, host: '127.0.0.1' })}/graphql`;
  onTestFinished(() => app.close());
  const ask = (body) =>
    fetch(url, {
      method: 'POST',
      headers: { authorization: 'ann', 'content-type': 'application/json' },
      body: JSON.stringify(body),
    });
  const several = await ask({ query: 'query A { __typename } query B { summary }', operationName: 'B' });
  const [paid, refused] = [await ask({ query: '{ summary }' }), await ask({ query: '{ summary }' })];
  expect([(await several.json()).data, (await paid.json()).data]).toEqual([null, { summary: 'short' }]);
  expect([refused.status, getChargeError(await refused.json())?.code, await left(charges)]).toEqual([
    429,
    'OUT_OF_CHARGE',
    [2],
  ]);
});

test.each([
  [100, ['Hello'], [4, 100 - 0.003 - 0.03]],
  [1, ['COST_TOO_HIGH'], [5, 1]],
])("tRPC streams a model's answer or its refusal, with %d cents", async (spend, expected, balances) => {
  const charges = system({ messages: 5, spend });
  const { charge, errorFormatter } = createTRPCCharge(charges, { identify: (ctx) => ctx.user.id });
  const t = initTRPC.create({ errorFormatter });
  const parts = [
    { type: 'text-start', id: 'a' },
    { type: 'text-delta', id: 'a', delta: 'Hello' },
    { type: 'text-end', id: 'a' },
    {
      type: 'finish',
      finishReason: { unified: 'stop' },
      usage: { inputTokens: { total: 10 }, outputTokens: { total: 20 } },
    },
  ];
  const model = {
    ...{ specificationVersion: 'v3', provider: 'scripted', modelId: 'small', supportedUrls: {} },
    doStream: async () => ({ stream: ReadableStream.from(parts) }),
  };
  const { chat } = await recipe('trpc', 'fullStream', { charges, t, charge, model });
  const handler = createHTTPHandler({
    router: t.router({ chat }),
    createContext: () => ({ user: { id: 'ann' } }),
  });
  const server = await listen(handler);
  onTestFinished(server.stop);
  const client = createTRPCClient({ links: [httpBatchStreamLink({ url: server.url })] });
  const seen = [];
  try {
    for await (const text of await client.chat.mutate('Hi')) seen.push(text);
  } catch (error) {
    seen.push(getChargeError(error)?.code);
  }
  expect([seen, await left(charges)]).toEqual([expected, balances]);
});

test("the price recipe knows a provider's ids and a gateway's, and prefers the model that answered", async () => {
  const { price } = await recipe('models', 'calcPrice');
  const usage = { inputTokens: 1000, outputTokens: 1000, cacheReadTokens: 0, cacheWriteTokens: 0 };
  const cents = (provider, modelId, answered?) =>
    price(usage, { provider, modelId }, answered && { modelId: answered }).spend;
  const direct = cents('openai.responses', 'gpt-5');
  expect([direct > 0, cents('gateway', 'openai/gpt-5')]).toEqual([true, direct]);
  expect(cents('gateway', 'anthropic/claude-sonnet-4.5')).toBe(
    cents('anthropic.messages', 'claude-sonnet-4-5'),
  );
  expect(cents('gateway', 'openai/gpt-5', 'openai/gpt-5-mini')).toBeLessThan(direct);
  expect(() => cents('gateway', 'nobody/nothing')).toThrow('No price');
});
