import { listen } from '@chargepool/testkit';
import { createClient } from 'graphql-ws';
import { useServer } from 'graphql-ws/use/ws';
import { createSchema, createYoga } from 'graphql-yoga';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket, WebSocketServer } from 'ws';
import { pools, setUp } from '../../../test/libraryServer.ts';
import { createChargeSystem } from '../../index.ts';
import { manualClock } from '../../testing/index.ts';
import { chargeStatusResolvers, chargeStatusTypeDefs, chargeTypeDefs, useCharge } from './index.ts';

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
