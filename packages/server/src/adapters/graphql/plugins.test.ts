import { envelop, useEnvelop } from '@envelop/core';
import { useGraphQlJit } from '@envelop/graphql-jit';
import { useResponseCache } from '@envelop/response-cache';
import { createClient } from 'graphql-ws';
import { useServer } from 'graphql-ws/use/ws';
import { expect, test } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { startSummaries } from '../../../test/summaryServer.ts';

const ONE = '{ one { summary } }';

test('through useEnvelop an operation is charged once', async () => {
  const { run, paid } = await startSummaries({
    plugins: (charge) => [useEnvelop(envelop({ plugins: [charge()] }))],
  });
  expect([(await run(ONE)).extensions.cost.pools.ai.actualQueryCost, await paid()]).toEqual([5, 5]);
});

test.each(['push', 'unshift'])(
  'a hit in @envelop/response-cache is free, even to an empty bucket (%s)',
  async (place) => {
    const plugins = (charge) => {
      const list = [charge()];
      list[place](useResponseCache({ session: () => null }));
      return list;
    };
    const { run, paid, ran } = await startSummaries({ plugins, maxCharges: 5 });
    const [miss, hit] = [await run(ONE), await run(ONE)];
    expect([hit.data, hit.extensions?.cost, await paid(), ran.summaries]).toEqual([
      miss.data,
      undefined,
      5,
      1,
    ]);
  },
);

test('two plugins report both their figures, and a refusal by one refunds the other', async () => {
  const plugins = (charge) => [
    charge({ pool: 'api', maxCost: 5, headers: 'draft-8' }),
    charge({ pool: 'day', headers: 'draft-8' }),
  ];
  const { post, run, paid } = await startSummaries({
    plugins,
    pools: [{ id: 'day', maxCharges: 50, rechargeInterval: '1h' }],
  });
  const response = await post(ONE);
  expect(response.headers.get('ratelimit')).toMatch(/"api".*"day"/);
  expect((await response.json()).extensions.cost).toMatchObject({
    actualQueryCost: 1,
    pools: { day: { actualQueryCost: 1 }, ai: { actualQueryCost: 10 } },
  });
  expect([(await post('{ all { summary } }')).status, await paid()]).toEqual([400, 10]);
  expect((await run('{ chargeStatus { pools { id } } }')).data.chargeStatus.pools).toHaveLength(3);
});

test("under graphql-jit's serializer the cost is reported, and lost lists are paid for", async () => {
  const { run, paid } = await startSummaries({
    plugins: (charge) => [useGraphQlJit({ customJSONSerializer: true }), charge()],
  });
  expect(await run(ONE)).toMatchObject({
    data: { one: { summary: '1' } },
    extensions: { cost: { pools: { ai: { actualQueryCost: 5 } } } },
  });
  await run('{ all { summary must } }');
  expect(await paid()).toBe(5005);
});

test('extensions.http does not reach a graphql-ws client', async () => {
  const { yoga, server } = await startSummaries({
    plugins: (charge) => [charge({ headers: 'draft-7' })],
    maxCharges: 5,
  });
  const { schema, execute, subscribe } = yoga.getEnveloped();
  useServer(
    { schema, execute, subscribe, context: () => ({}) },
    new WebSocketServer({ server: server.server }),
  );
  const client = createClient({ url: server.url.replace('http', 'ws'), webSocketImpl: WebSocket });
  const results = [];
  for (const query of [ONE, ONE, '{ page { id } }', 'subscription { changed { one { summary } } }']) {
    for await (const result of client.iterate({ query })) results.push(result);
  }
  expect([results.length, JSON.stringify(results).includes('"http"')]).toEqual([4, false]);
});
