import { connectCluster, startRedis, startRedisCluster } from '@chargepool/testkit';
import { Cluster } from 'ioredis';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { createChargeSystem, moveBuckets, redisStore } from '../../index.ts';
import { multiRegionStore } from '../regions/index.ts';
import { slotOf } from './slots.ts';

const [cluster, single] = await Promise.all([startRedisCluster(), startRedis()]);
const primaries = cluster.nodes.slice(0, 3);
const { redis, close } = await connectCluster(
  'ioredis',
  primaries.map(({ port }) => port),
);
afterAll(() => Promise.all([close(), cluster.stop(), single.stop()]));

const pools = [
  { id: 'a', maxCharges: 10, rechargeInterval: '1h' },
  { id: 'credits', algorithm: 'balance' },
];
const subjects = Array.from({ length: 30 }, (_, i) => `user${i}`);
const system = (keyPrefix, store, options?) =>
  createChargeSystem({ pools, keyPrefix, store, timeoutMs: 20_000, warn: false, ...options });

test('a region that is a Cluster gets every change once, though a primary refuses writes for a while', async () => {
  const warnings = [];
  const regions = { here: single.admin, there: redis };
  const here = system('region:', multiRegionStore({ regions, local: 'here', home: 'here' }), {
    warn: (text) => warnings.push(text),
  });
  await primaries[1].admin.config('SET', 'min-replicas-to-write', '1');
  await Promise.all(
    subjects.flatMap((subject) => [
      here.overrideLimit('a', { maxCharges: 50 }, { subject }),
      here.consumeCharge('a', { subject }),
    ]),
  );
  await expect.poll(() => warnings.join()).toContain('is away');
  await primaries[1].admin.config('SET', 'min-replicas-to-write', '0');
  const there = system('region:', redisStore(redis));
  const left = () =>
    Promise.all(subjects.map(async (subject) => (await there.getChargeState('a', { subject })).current));
  await expect.poll(left).toEqual(subjects.map(() => 49));
});

test('a region may be a sharded redisStore', async () => {
  const sharded = system('sharded:', redisStore(redis, { shards: 16 }));
  await sharded.grantCharge('credits', 40, { subject: 'ann' });
  const regions = { here: single.admin, there: redisStore(redis, { shards: 16 }) };
  const here = system('sharded:', multiRegionStore({ regions, local: 'here', home: 'there' }));
  expect((await here.consumeCharge({ a: 3, credits: 1 }, { subject: 'ann' })).pools[1].current).toBe(39);
  await expect.poll(async () => (await sharded.getChargeState('a', { subject: 'ann' })).current).toBe(7);
  expect(() => multiRegionStore({ regions: { here: { apply() {} } }, local: 'here', home: 'here' })).toThrow(
    'a Redis client or a redisStore',
  );
});

test('with stringNumbers, moveBuckets finds no conflicts, and charges work', async () => {
  const client = new Cluster([{ host: '127.0.0.1', port: primaries[0].port }], {
    redisOptions: { stringNumbers: true },
  });
  onTestFinished(() => client.disconnect());
  await Promise.all(
    subjects.map((subject) => system('text:', redisStore(client)).consumeCharge('a', { subject })),
  );
  expect(await moveBuckets(client, { shards: 4, keyPrefix: 'text:' })).toEqual({ moved: 30, conflicts: [] });
  expect(
    (await system('text:', redisStore(client, { shards: 4 })).getChargeState('a', { subject: 'user1' }))
      .current,
  ).toBe(9);
});

test('a primary that has stopped answering fails only its own subjects', async () => {
  const charges = system('dead:', redisStore(redis), { timeoutMs: 400 });
  const isOnLast = (subject) => slotOf(`{${subject}}`) > 10_922;
  const [dead, alive] = [subjects.find(isOnLast), subjects.find((subject) => !isOnLast(subject))];
  const codeOf = async (subject) => (await charges.consumeCharge('a', { subject })).code;
  await primaries[2].admin.client('PAUSE', '60000', 'WRITE');
  onTestFinished(() => primaries[2].admin.client('UNPAUSE'));
  expect(await Promise.all([dead, dead, dead, dead].map(codeOf))).toEqual(
    Array(4).fill('CHARGE_UNAVAILABLE'),
  );
  expect([await codeOf(dead), await codeOf(alive)]).toEqual(['CHARGE_UNAVAILABLE', undefined]);
});
