import { setTimeout as sleep } from 'node:timers/promises';
import { getChargeError } from '@chargepool/client';
import { listen } from '@chargepool/testkit';
import { createTRPCClient, httpBatchLink, httpBatchStreamLink, httpLink } from '@trpc/client';
import { initTRPC } from '@trpc/server';
import { createHTTPHandler } from '@trpc/server/adapters/standalone';
import { expect, onTestFinished, test } from 'vitest';
import { z } from 'zod';
import { createChargeSystem } from '../../index.ts';
import { manualClock } from '../../testing/index.ts';
import { createTRPCCharge } from './index.ts';

async function setUp(define, { identify = () => 'ann', link = httpBatchLink, formatter = true } = {}) {
  const warnings = [];
  const charges = createChargeSystem({
    pools: [{ id: 'ai', maxCharges: 1000, rechargeInterval: '1h' }],
    clock: manualClock(),
    warn: (message) => warnings.push(message),
  });
  const { charge, errorFormatter } = createTRPCCharge(charges, { identify });
  const t = initTRPC.create(formatter ? { errorFormatter } : {});
  const router = t.router({ run: define(t.procedure, charge) });
  const server = await listen(createHTTPHandler({ router, createContext: ({ req }) => ({ req }) }));
  onTestFinished(server.stop);
  const spent = async () => 1000 - (await charges.getChargeState('ai', { subject: 'ann' })).current;
  return {
    run: createTRPCClient({ links: [link({ url: server.url })] }).run,
    direct: router.createCaller({}).run,
    url: server.url,
    spent,
    warnings,
  };
}

async function* answer() {
  yield 'first';
  return 'last';
}

test('a subscription whose client leaves during identify costs nothing', async () => {
  const client = new AbortController();
  let identified;
  const identify = ({ req }) => {
    client.abort();
    identified = new Promise((resolve) => req.socket.once('close', () => resolve('ann')));
    return identified;
  };
  const { url, spent } = await setUp(
    (procedure, charge) => procedure.use(charge({ ai: 400 })).subscription(answer),
    { identify },
  );
  await fetch(`${url}/run`, { signal: client.signal }).catch(() => identified);
  await sleep(5);
  expect(await spent()).toBe(0);
});

test.each([httpLink, httpBatchLink])(
  'a generator that its link cannot carry costs nothing, unless its resolver did work (%#)',
  async (link) => {
    for (const [resolver, expected] of [
      [answer, 0],
      [() => sleep(10).then(answer), 800],
    ]) {
      const { run, spent } = await setUp(
        (procedure, charge) =>
          procedure
            .use(charge({ ai: 400 }))
            .use(charge({ ai: 400 }))
            .query(resolver),
        { link },
      );
      await expect(run.query()).rejects.toThrow('stream-like');
      await expect.poll(spent).toBe(expected);
    }
  },
);

test.each([httpLink, httpBatchLink, httpBatchStreamLink])(
  'an .output() before the charge refunds only the call that fails it (%#)',
  async (link) => {
    const { run, spent } = await setUp(
      (procedure, charge) =>
        procedure
          .input(z.number())
          .output(z.number().max(5))
          .use(charge('ai', { refund: 'on-error', cost: ({ input }) => input }))
          .query(({ input }) => input),
      { link },
    );
    await Promise.allSettled([1, 100, 2].map((n) => run.query(n)));
    await expect.poll(spent).toBe(3);
  },
);

test('a middleware that replaces getRawInput keeps the chain whole', async () => {
  const { run, spent } = await setUp((procedure, charge) =>
    procedure
      .use(charge('ai'))
      .use(({ next }) => next({ getRawInput: async () => 1 }))
      .use(charge({ ai: 1000 }))
      .query(answer),
  );
  await expect(run.query()).rejects.toThrow('Out of charge');
  expect(await spent()).toBe(0);
});

test('a watched result keeps its return value, its class and its fields', async () => {
  class Answer {
    #model = 'small';
    usage = 7;
    model() {
      return this.#model;
    }
    [Symbol.asyncIterator] = answer;
  }
  const watched = async (resolver) =>
    (
      await setUp((procedure, charge) => procedure.use(charge('ai', { refund: 'on-error' })).query(resolver))
    ).direct();
  const generator = await watched(answer);
  expect([await generator.next(), await generator.next()]).toEqual([
    { done: false, value: 'first' },
    { done: true, value: 'last' },
  ]);
  const { id, inner } = await watched(() => ({ id: 1, inner: new Answer() }));
  expect([id, inner instanceof Answer, inner.usage, inner.model()]).toEqual([1, true, 7, 'small']);
  const stream = await watched(() => ReadableStream.from(['a']));
  expect([stream instanceof ReadableStream, (await stream.getReader().read()).value]).toEqual([true, 'a']);
});

test("a procedure's own .errors() does not hide the refusal", async () => {
  const { run, warnings } = await setUp((procedure, charge) =>
    procedure
      .errors(({ shape }) => ({ ...shape, data: { own: true } }))
      .use(charge({ ai: 2000 }))
      .query(answer),
  );
  const error = await run.query().catch((thrown) => thrown);
  expect([error.data.own, getChargeError(error).code, warnings]).toEqual([true, 'COST_TOO_HIGH', []]);
});

test.each([true, false])(
  'a router gets one warning if it has no errorFormatter (has: %s)',
  async (formatter) => {
    const { run, direct, warnings } = await setUp(
      (procedure, charge) => procedure.use(charge({ ai: 2000 })).query(answer),
      { formatter },
    );
    await expect(direct()).rejects.toThrow('This costs');
    expect(warnings).toEqual([]);
    for (let i = 0; i < 2; i++) await run.query().catch(() => {});
    expect(warnings).toEqual(formatter ? [] : [expect.stringContaining('errorFormatter')]);
  },
);
