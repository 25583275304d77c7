import { connectCluster, startRedisCluster } from '@chargepool/testkit';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { budgets, sum } from '../../../test/spenders.ts';
import { storeSuite } from '../../../test/storeSuite.ts';
import { createChargeSystem, moveBuckets, redisStore } from '../../index.ts';
import { slotOf, tagFor } from './slots.ts';

describe.each(['ioredis', 'node-redis'])('Cluster through %s', async (client) => {
  const cluster = await startRedisCluster();
  const primaries = cluster.nodes.slice(0, 3);
  const ports = primaries.map(({ port }) => port);
  const { redis, close } = await connectCluster(client, ports);
  afterAll(() => Promise.all([close(), cluster.stop()]));
  const system = (keyPrefix, pools, options) =>
    createChargeSystem({ redis, keyPrefix, pools, timeoutMs: 20_000, warn: false, ...options });
  const currents = async (charges, subject) =>
    (await charges.getAllChargeStates({ subject })).map(({ current }) => current);

  // Giving back a first part moves its bucket's time forward, which a clock that then goes back can see.
  storeSuite(() => redisStore(redis), 21, { slowClocks: false });

  describe('with shards', () => {
    storeSuite(() => redisStore(redis, { shards: 16 }), 10, { slowClocks: false });

    test('balances move with their expiry, there and back, and replay markers grow with the shards', async () => {
      const keyPrefix = 'mo*ve:';
      const pools = budgets(10, 1e6);
      const [plain, sharded] = [{}, { shards: 16 }].map((options) =>
        system(keyPrefix, pools, { redis: undefined, store: redisStore(redis, options) }),
      );
      const subjects = [...Array(300).keys(), '{a}', ':b', '%:c', '%replay:1'];
      const left = (charges) =>
        Promise.all(subjects.map(async (subject) => (await currents(charges, subject))[0]));
      const keys = (pattern) => Promise.all(primaries.map(({ admin }) => admin.keys(`mo\\*ve:${pattern}`)));
      await Promise.all(subjects.map((subject) => plain.consumeCharge({ own: 3, shared: 1 }, { subject })));
      await plain.grantCharge('own', 50, { subject: 0 });
      const expected = await left(plain);
      const markers = (await keys('*%replay:*')).flat().length;

      expect(await moveBuckets(redis, { shards: 16, keyPrefix })).toEqual({
        moved: subjects.length,
        conflicts: [],
      });
      expect([await left(sharded), (await currents(sharded))[1]]).toEqual([expected, 1e6 - subjects.length]);
      const moved = await keys('*%:own');
      expect(Math.min(...moved.map(({ length }) => length))).toBeGreaterThan(60);
      const ttls = await Promise.all(
        moved.flatMap((own, i) => own.map((key) => primaries[i].admin.pttl(key))),
      );
      expect(ttls.filter((ttl) => ttl < 0)).toEqual([-1]);
      await Promise.all(subjects.map((subject) => sharded.consumeCharge('own', { subject })));
      expect((await keys('*%replay:*')).flat().length - markers).toBeLessThanOrEqual(16);

      await plain.consumeCharge('own', { subject: 1 });
      expect(await moveBuckets(redis, { keyPrefix })).toEqual({
        moved: subjects.length - 1,
        conflicts: [expect.stringContaining('}1%:own')],
      });
      expect(await left(plain)).toEqual(expected.map((current, i) => (i === 1 ? 9 : current - 1)));
    });
  });

  test('slots are worked out as Redis does', async () => {
    for (const key of [
      'a',
      'charge:{ann}:ai',
      '{}{x}',
      'é{😀}{b}',
      'a}{b',
      '{{a}}',
      `{${tagFor(0)}}`,
      `{${tagFor(16_383)}}`,
    ]) {
      expect(slotOf(key), key).toBe(await primaries[0].admin.cluster('KEYSLOT', key));
    }
  });

  test('subjects spread over the nodes, and a global budget is never overspent or leaked', async () => {
    const charges = system('spread:', budgets(10, 500));
    const subjects = Array.from({ length: 300 }, (_, i) => `user${i}`);
    const results = await Promise.all(
      subjects.map((subject) => charges.consumeCharge({ shared: 3, own: 3 }, { subject })),
    );
    expect(results.filter(({ ok }) => ok)).toHaveLength(166);
    expect(results.filter(({ poolId }) => poolId === 'shared')).toHaveLength(134);
    const left = await Promise.all(subjects.map((subject) => currents(charges, subject)));
    expect(left).toEqual(results.map(({ ok }) => [ok ? 7 : 10, 2]));
    for (const { admin } of primaries) expect((await admin.keys('spread:{user*')).length).toBeGreaterThan(50);
  });

  test('the first part is given back when the second fails', async () => {
    const charges = system('broken:', budgets(10, 10));
    await redis.set('broken:shared', 'junk');
    expect((await charges.consumeCharge({ own: 4, shared: 4 }, { subject: 'ann' })).code).toBe(
      'CHARGE_UNAVAILABLE',
    );
    expect((await charges.getChargeState('own', { subject: 'ann' })).current).toBe(10);
  });

  test('a first part whose return goes unanswered is given back once, not twice', async () => {
    let replies = Infinity;
    const flaky = {
      async eval(script, keys, args) {
        const reply = await (client === 'ioredis'
          ? redis.eval(script, keys.length, ...keys, ...args)
          : redis.eval(script, { keys, arguments: args }));
        if (--replies < 0) throw new Error('Socket closed');
        return reply;
      },
    };
    const charges = system('twice:', budgets(10, 5), {
      redis: undefined,
      store: redisStore(flaky, { cluster: true }),
    });
    const charge = () => charges.consumeCharge({ own: 4, shared: 4 }, { subject: 'ann' });
    await charge();
    replies = 2;
    expect((await charge()).code).toBe('CHARGE_UNAVAILABLE');
    replies = 1000;
    // The question of what happened, then time for any second return to follow it.
    await expect.poll(() => replies).toBeLessThan(1000);
    for (let i = 0; i < 5; i++) expect(await currents(charges, 'ann')).toEqual([6, 1]);
  });

  test("the client's own key prefix, and a hash tag in ours, cause no CROSSSLOT", async () => {
    const prefixed = await connectCluster(client, ports, 'app:');
    onTestFinished(prefixed.close);
    for (const charges of [
      system('p:', budgets(10, 10), { redis: prefixed.redis }),
      system('{all}:', budgets(10, 10)),
    ]) {
      expect((await charges.consumeCharge({ own: 4, shared: 4 }, { subject: 'ann' })).ok).toBe(true);
    }
  });

  test('the books balance while slots move', async () => {
    const charges = system('moving:', budgets(1e6, 1e6));
    let moving = true;
    const results = [];
    const spenders = Array.from({ length: 8 }, async () => {
      while (moving && results.length < 50_000)
        results.push(await charges.consumeCharge({ own: 2, shared: 1 }, { subject: 'ann' }));
    });
    await expect.poll(() => results.length).toBeGreaterThan(50);
    const pause = () => new Promise((resolve) => setTimeout(resolve, 30));
    for (let round = 0; round < 3; round++) {
      for (const key of ['ann', 'moving:shared']) await cluster.moveSlot(slotOf(key), pause);
    }
    moving = false;
    await Promise.all(spenders);
    const admitted = results.filter(({ ok }) => ok).length;
    expect(admitted / results.length).toBeGreaterThan(0.5);
    await expect.poll(() => currents(charges, 'ann')).toEqual([1e6 - 2 * admitted, 1e6 - admitted]);
  });

  test("replicated balances survive a replica's promotion, and service resumes", async () => {
    const charges = system('failover:', budgets(1000, 1e6), { timeoutMs: 500 });
    const subject = tagFor(100);
    await expect.poll(async () => (await charges.consumeCharge('own', { subject, cost: 400 })).ok).toBe(true);
    await cluster.failOver();
    const results = [];
    await expect
      .poll(async () => results[results.push(await charges.consumeCharge('own', { subject })) - 1].ok, {
        timeout: 40_000,
      })
      .toBe(true);
    await expect
      .poll(async () => (await charges.getChargeState('own', { subject })).current)
      .toBe(600 - sum(results.map(({ ok }) => +ok)));
  });
});
