import { startRedis } from '@chargepool/testkit';
import fc from 'fast-check';
import { afterAll, expect, test } from 'vitest';
import { createChargeSystem, memoryStore, redisStore } from '../../index.ts';
import { manualClock } from '../../testing/index.ts';

const server = await startRedis();
afterAll(server.stop);

const pools = [
  {
    id: 'budget',
    scope: 'global',
    algorithm: 'calendar',
    period: 'day',
    maxCharges: 700,
    overflow: 'credits',
  },
  { id: 'credits', scope: 'global', algorithm: 'balance' },
  { id: 'running', scope: 'global', algorithm: 'concurrency', maxCharges: 150, lease: '10m' },
];
const call = fc.record({
  act: fc.constantFrom('charge', 'charge', 'settle', 'renew'),
  which: fc.nat(200),
  cost: fc.nat(9),
});
const burst = fc.record({
  wait: fc.constantFrom(0, 1000, 240_000),
  calls: fc.array(call, { minLength: 1, maxLength: 12 }),
});

async function play(store, bursts) {
  const [clock, log] = [manualClock(), []];
  const charges = createChargeSystem({
    pools,
    store,
    clock,
    timeoutMs: 30_000,
    warn: (text) => log.push(text),
  });
  const charge = (cost) =>
    charges.consumeCharge({ budget: cost, running: 1 }, { hold: '15m', unsettled: { budget: cost / 2 } });
  await charges.grantCharge('credits', 100, { subject: null });
  const open = await Promise.all(Array.from({ length: 140 }, () => charge(5)));
  for (const { wait, calls } of bursts) {
    clock.advance(wait);
    const results = await Promise.all(
      calls.map(({ act, which, cost }) =>
        act === 'charge'
          ? charge(cost)
          : act === 'renew'
            ? open[which % open.length].renew()
            : open.splice(which % open.length, 1)[0].settle(cost),
      ),
    );
    open.push(...results.filter((result) => result?.ok));
    log.push(
      results.map((result) => result?.pools ?? result),
      await charges.getAllChargeStates(),
    );
  }
  return log;
}

test('with over a hundred holds and slots in one bucket, Redis answers as memory does', async () => {
  await fc.assert(
    fc.asyncProperty(fc.array(burst, { minLength: 4, maxLength: 10 }), async (bursts) => {
      await server.admin.flushall();
      expect(await play(redisStore(server.admin), bursts)).toEqual(await play(memoryStore(), bursts));
    }),
    { seed: 34, numRuns: 20, endOnFailure: true },
  );
});

test('a reply has only the leases that its steps looked at', async () => {
  await server.admin.flushall();
  const charges = createChargeSystem({ pools, redis: server.admin, timeoutMs: 30_000 });
  const open = await Promise.all(Array.from({ length: 140 }, () => charges.consumeCharge('running')));
  await server.admin.del(await server.admin.keys('*%replay:*'));
  await open[70].release();
  const [marker] = await server.admin.keys('*%replay:*');
  expect([await server.admin.strlen(marker), open[70].pools[0].current]).toEqual([
    expect.toSatisfy((bytes) => bytes < 150),
    11,
  ]);
});
