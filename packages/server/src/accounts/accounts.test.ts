import {
  connectCluster,
  startChild,
  startPostgres,
  startRedis,
  startRedisCluster,
} from '@chargepool/testkit';
import Database from 'better-sqlite3';
import { Redis } from 'ioredis';
import { Pool } from 'pg';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { all, erasureSuite, product } from '../../test/erasureSuite.ts';
import { listingStore, mapStore } from '../../test/mapStore.ts';
import { createChargeSystem, memoryStore, redisStore } from '../index.ts';
import { durableObjectStore, kvStore } from '../stores/cloudflare/index.ts';
import { MARKER_KEY } from '../stores/engine/replay.ts';
import { postgresStore } from '../stores/postgres/index.ts';
import { multiRegionStore } from '../stores/regions/index.ts';
import { sqliteStore } from '../stores/sqlite/index.ts';
import { manualClock, storeConformance } from '../testing/index.ts';
import { eraseSubject, exportBuckets, importBuckets, listBalances } from './index.ts';

const [redis, far, cluster, postgres] = await Promise.all([
  startRedis(),
  startRedis(),
  startRedisCluster(),
  startPostgres(),
]);
const primaries = cluster.nodes.slice(0, 3);
const clustered = await connectCluster(
  'ioredis',
  primaries.map(({ port }) => port),
);
const pool = new Pool({ connectionString: postgres.url }).on('error', () => {});
afterAll(async () => {
  await Promise.all([clustered.close(), pool.end()]);
  await Promise.all([redis, far, cluster, postgres].map((server) => server.stop()));
});

/** A replay marker holds the last answer to its sender for ten minutes, and belongs to no payer. */
async function dumpOf(...servers) {
  let text = '';
  for (const { admin } of servers)
    for (const key of await admin.keys('*')) if (!MARKER_KEY.test(key)) text += key + (await admin.get(key));
  return text;
}
const evalOnly = (client) => ({
  eval: (script, keys, args) => client.eval(script, keys.length, ...keys, ...args),
});

describe('in memory', () =>
  erasureSuite(
    () => memoryStore(),
    (store) => JSON.stringify([...store.listKeys('')]),
  ));
describe('through a wrapper of a built-in store', () => {
  const wrap = (store) => ({ ...store, apply: (step) => store.apply(step) });
  for (const { name, run } of storeConformance(() => wrap(memoryStore())).filter(({ name }) =>
    name.startsWith('accounts'),
  ))
    test(name, () => expect(run()).resolves.toBeUndefined());
});
describe("on a user's own store", () => {
  for (const { name, run } of storeConformance(listingStore).filter(({ name }) =>
    name.startsWith('accounts'),
  ))
    test(name, () => expect(run()).resolves.toBeUndefined());
  erasureSuite(listingStore, ({ values }) => JSON.stringify([...values]));
});
describe('on Redis, through a client with a prefix of its own', () => {
  const client = new Redis(redis.port, '127.0.0.1', {
    keyPrefix: 'c[1]:',
    stringNumbers: true,
    lazyConnect: true,
  });
  afterAll(() => client.disconnect());
  erasureSuite(
    () => redisStore(client),
    () => dumpOf(redis),
  );
});
describe('on a Cluster, through a client that cannot name its nodes', () =>
  erasureSuite(
    () => redisStore(evalOnly(clustered.redis), { cluster: true }),
    () => dumpOf(...primaries),
  ));
describe('with shards, where the prefix allows them', () =>
  erasureSuite(
    (tag) => redisStore(clustered.redis, tag ? {} : { shards: 16 }),
    () => dumpOf(...primaries),
  ));
describe('in regions', () =>
  erasureSuite(
    () => multiRegionStore({ regions: { eu: far.admin, us: redis.admin }, local: 'eu', home: 'us' }),
    () => dumpOf(redis, far),
  ));
describe('on PostgreSQL', () =>
  erasureSuite(
    () => postgresStore(pool, { table: 'erased' }),
    async () => JSON.stringify((await pool.query('SELECT * FROM erased')).rows),
  ));
describe('on SQLite', () => {
  const db = new Database(':memory:');
  erasureSuite(
    () => sqliteStore(db),
    () => JSON.stringify(db.prepare('SELECT * FROM chargepool_buckets').all()),
  );
});

const ann = { subject: 'ann' };
const pools = [
  { id: 'plan', maxCharges: 5, rechargeInterval: '1h', overflow: 'credits' },
  { id: 'credits', algorithm: 'balance' },
];
const system = (options) =>
  createChargeSystem({
    pools,
    warn: false,
    timeoutMs: 30_000,
    keyPrefix: `${crypto.randomUUID()}:`,
    ...options,
  });
const owed = async (charges) =>
  (await all(listBalances(charges, 'credits'))).sort((a, b) => a.balance - b.balance);

test('a listed balance ignores holds and blocks, and counts debts, expiries and holds that ran out', async () => {
  const clock = manualClock();
  const charges = system({ clock });
  const [soon, later] = [clock() + 60_000, clock() + 86_400_000];
  const grant = (subject, amount, expiresAt) =>
    charges.grantCharge('credits', amount, { subject, expiresAt });
  const long = 'x'.repeat(200);
  await Promise.all([
    grant('held', 10),
    grant('blocked', 20),
    grant('lapsed', 40),
    grant('expired', 9, soon),
  ]);
  await Promise.all([grant('kept', 50, soon), grant('promoted', 60, later), grant(long, 70)]);
  await charges.revokeCharge('credits', 3, { subject: 'debtor' });
  await charges.overrideLimit('credits', { blocked: true }, { subject: 'blocked' });
  await charges.consumeCharge({ credits: 8 }, { subject: 'held', hold: '1h' });
  await charges.consumeCharge({ credits: 50 }, { subject: 'kept', hold: '1h' });
  await charges.consumeCharge({ plan: 15 }, { subject: 'lapsed', hold: '1m' });
  clock.advance('2m');
  const plain = (subject, balance) => ({ subject, balance, expiring: [] });
  expect(await owed(charges)).toEqual([
    ...[plain('debtor', -3), plain('held', 10), plain('blocked', 20), plain('lapsed', 30), plain('kept', 50)],
    { subject: 'promoted', balance: 60, expiring: [{ amount: 60, at: later }] },
    plain(expect.stringMatching(/^#[0-9a-f]{128}$/), 70),
  ]);
  await eraseSubject(charges, { subject: long });
  expect(await owed(charges)).toHaveLength(6);
});

test("an outage rejects the list, and is not taken for empty balances under 'allow'", async () => {
  const store = listingStore();
  const charges = system({ store, onStoreError: 'allow' });
  await charges.grantCharge('credits', 5, ann);
  store.apply = () => Promise.reject(new Error('away'));
  await expect(owed(charges)).rejects.toMatchObject({ code: 'CHARGE_UNAVAILABLE' });
});

test('a key that SCAN gives twice is listed once', async () => {
  const client = evalOnly(redis.admin);
  let last = [];
  async function repeating(script, keys, args) {
    const reply = await client.eval(script, keys, args);
    if (args[0] !== 'SCAN') return reply;
    last = [...last, ...reply[1], ...reply[1]];
    return [reply[0], last];
  }
  const charges = system({ redis: { eval: repeating } });
  await charges.grantCharge('credits', 5, ann);
  expect(await owed(charges)).toHaveLength(1);
});

test("with no prefix, another program's keys are neither exported nor erased", async () => {
  await far.admin.flushall();
  const charges = system({ redis: far.admin, keyPrefix: '' });
  await charges.grantCharge('credits', 5, ann);
  await far.admin.mset('{ann}:session', 'secret', 'config', '1t:1:1');
  await far.admin.sadd('{ann}:friends', 'bob');
  expect(await all(exportBuckets(charges))).toMatchObject([
    { subject: 'ann', name: 'credits', expiresAt: null },
  ]);
  await eraseSubject(charges, ann);
  expect((await far.admin.keys('{ann}*')).sort()).toEqual(['{ann}:friends', '{ann}:session']);
});

test('a value keeps its time to live through Redis, and one that has expired is left out', async () => {
  const clock = manualClock();
  const [old, moved] = [system({ clock }), system({ clock, redis: redis.admin, keyPrefix: 'ttl:' })];
  await old.consumeCharge({ plan: 1 }, { subject: 'gone' });
  const early = await all(exportBuckets(old));
  await old.consumeCharge({ plan: 5 }, ann);
  clock.advance('2h');
  expect((await importBuckets(moved, early)).imported).toBe(0);
  await importBuckets(moved, exportBuckets(old));
  expect((await all(exportBuckets(moved))).map(({ subject }) => subject)).toEqual(['ann']);
  expect(Math.round((await redis.admin.pttl('ttl:{ann}:plan')) / 3_600_000)).toBe(3);
});

test('the deny cache forgets an erased subject, and sees imported credits', async () => {
  const [old, charges] = [system(), system({ denyCacheMs: 1e9 })];
  const isAdmitted = async (costs, subject) => (await charges.consumeCharge(costs, { subject })).ok;
  await old.grantCharge('credits', 5, { subject: 'bob' });
  await isAdmitted({ plan: 5 }, 'ann');
  const both = async () => [await isAdmitted({ plan: 5 }, 'ann'), await isAdmitted({ credits: 5 }, 'bob')];
  expect(await both()).toEqual([false, false]);
  await eraseSubject(charges, ann);
  await importBuckets(charges, exportBuckets(old));
  expect(await both()).toEqual([true, true]);
});

test('an erasure makes room in a full memory store, and an import cannot overfill it', async () => {
  const [old, charges] = [system(), system({ store: memoryStore({ maxBuckets: 1 }) })];
  await old.grantCharge('credits', 5, { subject: 'bob' });
  await charges.grantCharge('credits', 5, ann);
  await expect(importBuckets(charges, exportBuckets(old))).rejects.toThrow('The memory store is full');
  await eraseSubject(charges, ann);
  expect((await importBuckets(charges, exportBuckets(old))).imported).toBe(1);
});

test('an id that looks like that of usage erases none', async () => {
  const { charges, clock, use, usage } = product(memoryStore());
  await use('ann', 'acme');
  await eraseSubject(charges, { subject: `usage:budget:${Math.floor(clock() / 86_400_000)}` });
  expect((await usage.report('budget')).spent).toBe(18);
});

test('an import names its conflicts, and stops at a bad row with those before it stored', async () => {
  const [old, charges] = [system(), system({ store: mapStore(), keyPrefix: 'new:' })];
  for (const subject of ['ann', 'bob']) await old.grantCharge('credits', 5, { subject });
  const [row, bobs] = await all(exportBuckets(old));
  await charges.grantCharge('credits', 1, ann);
  const faults = [
    [JSON.stringify(row), 'must be an object from exportBuckets'],
    [{ ...row, subject: 7 }, 'has a bad subject: 7'],
    [{ ...row, name: 'a}:b' }, 'has a bad name'],
    [{ ...row, expiresAt: '5' }, 'has a bad expiresAt'],
    [{ ...row, value: '9b:new' }, '("credits" of "ann") has a value that is damaged'],
    [{ ...row, name: '%key:a' }, '("%key:a" of "ann") has a value that is damaged'],
  ];
  for (const [bad, words] of faults)
    await expect(importBuckets(charges, [bobs, bad])).rejects.toThrow(`importBuckets: row 2 ${words}`);
  expect((await charges.getChargeState('credits', { subject: 'bob' })).current).toBe(5);
  expect(await importBuckets(charges, [bobs, bobs, row])).toEqual({
    imported: 0,
    conflicts: ['new:{ann}:credits'],
  });
  expect((await charges.getChargeState('credits', ann)).current).toBe(1);
});

test('what cannot be done is refused by name', async () => {
  const on = (store) => system({ store });
  const [memory, { charges }] = [memoryStore(), product(memoryStore())];
  const objects = on(durableObjectStore({ idFromName: String }));
  const refusals = [
    [owed(on(mapStore())), 'listBalances: the store has no listKeys method'],
    [
      eraseSubject(on({ ...listingStore(), removeKeys: undefined }), ann),
      'the store has no removeKeys method',
    ],
    [
      eraseSubject(on({ apply: (step) => memory.apply(step) }), ann),
      'A wrapper of a built-in store must pass those on',
    ],
    [
      eraseSubject(
        on({
          ...memory,
          apply: (step) => memory.apply({ ...step, keys: step.keys.map((key) => `a/${key}`) }),
        }),
        ann,
      ),
      'the store changes the keys of its steps',
    ],
    [owed(objects), 'listBalances: durableObjectStore cannot list its payers'],
    [all(exportBuckets(objects)), 'exportBuckets: durableObjectStore cannot list its payers'],
    [eraseSubject(on(kvStore({ put() {} })), ann), 'eraseSubject needs an exact store, which kvStore is not'],
    [all(listBalances(charges, 'plan')), "listBalances needs a pool with algorithm: 'balance'"],
    [all(listBalances(charges, 'nope')), 'Unknown pool "nope"'],
    [eraseSubject(charges, 'ann'), 'Expected a caller such as { subject }'],
    [eraseSubject(charges, { subject: undefined }), 'needs one payer'],
    [eraseSubject(charges, { ...ann, subjects: { team: 'acme' } }), 'needs one payer'],
    [eraseSubject(charges, { subjects: { tema: 'acme' } }), 'no pool has per: "tema"'],
    [importBuckets(charges, 'rows.json'), 'importBuckets needs an iterable'],
  ];
  await Promise.all(refusals.map(([result, words]) => expect(result).rejects.toThrow(words)));
});

test('an export reads, and an import takes, no more than a page ahead', async () => {
  const [old, target] = [system(), mapStore()];
  await old.grantCharge('credits', 5, ann);
  const [{ value }] = await all(exportBuckets(old));
  let ahead = 0;
  function* listKeys(start) {
    for (let i = 0; i < 2000; i++) {
      ahead = Math.max(ahead, i - target.values.size);
      yield { key: `${start}{${i}}:credits`, value, expiresAt: null };
    }
  }
  await importBuckets(
    system({ store: target }),
    exportBuckets(system({ store: { ...mapStore(), listKeys } })),
  );
  expect([target.values.size, ahead <= 400]).toEqual([2000, true]);
});

// MOVED_BALANCES=100000 runs it at the size of the figures in docs/accounts.md. Only then could a leak fill 20 MB.
const balances = Number(process.env.MOVED_BALANCES ?? 1000);

test(`${balances} balances move from Redis to PostgreSQL and back, in flat memory`, {
  timeout: 900_000,
}, async () => {
  const child = startChild(new URL('../../test/moveHeap.ts', import.meta.url), ['--expose-gc']);
  onTestFinished(child.stop);
  const { moves, heaps, sums } = await child.ask({
    redisPort: redis.port,
    postgresUrl: postgres.url,
    balances,
  });
  if (process.env.MOVED_BALANCES) console.log(moves, heaps);
  const rows = Number.parseInt(sums[0].rows, 10);
  expect(rows).toBeGreaterThan(3 * balances);
  expect(moves).toMatchObject(Array(2).fill({ imported: rows, conflicts: [] }));
  expect(sums).toEqual(Array(3).fill({ rows: sums[0].rows, balances: sums[0].balances }));
  expect(sums[0].balances).toMatch(new RegExp(`^${balances} `));
  expect(Math.max(...heaps) - Math.min(...heaps)).toBeLessThan(20e6);
});
