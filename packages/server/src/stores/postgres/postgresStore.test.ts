import { json } from 'node:stream/consumers';
import { listen, startFaultProxy, startPostgres } from '@chargepool/testkit';
import { PGlite } from '@electric-sql/pglite';
import { neon, neonConfig } from '@neondatabase/serverless';
import { Client, Pool } from 'pg';
import postgres from 'postgres';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { budgets, expectExactBudget, startSpenders } from '../../../test/spenders.ts';
import { sqlSuite } from '../../../test/sqlSuite.ts';
import { storeSuite } from '../../../test/storeSuite.ts';
import { createChargeSystem } from '../../index.ts';
import { postgresSchema, postgresStore } from './index.ts';

const server = await startPostgres();
const pool = new Pool({ connectionString: server.url }).on('error', () => {});
const query = async (sql) => (await pool.query(sql)).rows;
const distance = await startFaultProxy(server.port, 4);
const farPool = new Pool({ connectionString: server.url.replace(`${server.port}`, distance.port) });
afterAll(async () => {
  await Promise.all([pool.end(), farPool.end()]);
  await distance.stop();
  await server.stop();
});

test('four processes that create the table at once admit exactly the budget, without deadlock, and it survives kill -9', () =>
  expectExactBudget(Array(4).fill({ postgres: server.url }), postgresStore(pool)));

test('servers that start at once all find or make the table', async () => {
  const table = String.raw`it's $$ \ "new"`;
  const start = (_, subject) =>
    createChargeSystem({
      pools: budgets(9, 9),
      store: postgresStore(pool, { table }),
      timeoutMs: 30_000,
    }).consumeCharge(budgets(9, 9)[0].id, { subject });
  expect((await Promise.all(Array.from({ length: 8 }, start))).map(({ ok }) => ok)).toEqual(
    Array(8).fill(true),
  );
});

sqlSuite(
  {
    createStore: (options) => postgresStore(pool, options),
    getFarStore: () => postgresStore(farPool),
    migrate: (options) => query(postgresSchema(options)),
    query,
  },
  30,
);

describe('an unlogged table in another schema', async () => {
  await query('CREATE SCHEMA "Other"');
  storeSuite(() => postgresStore(pool, { schema: 'Other', table: 'fast', unlogged: true }), 10);
  test('is unlogged', async () => {
    expect(await query(`SELECT relpersistence FROM pg_class WHERE oid = '"Other".fast'::regclass`)).toEqual([
      { relpersistence: 'u' },
    ]);
  });
});

test('a connection lost in mid-charge refuses that charge, spends nothing, and service resumes', async () => {
  const proxy = await startFaultProxy(server.port);
  const flaky = new Pool({ connectionString: server.url.replace(`${server.port}`, proxy.port) }).on(
    'error',
    () => {},
  );
  onTestFinished(() => Promise.all([flaky.end(), proxy.stop()]));
  const pools = [{ id: 'flaky', maxCharges: 5, rechargeInterval: '1h' }];
  const charges = createChargeSystem({ pools, store: postgresStore(flaky), warn: false, timeoutMs: 30_000 });
  await charges.consumeCharge('flaky');
  const [, result] = await Promise.all([proxy.loseNextReply(), charges.consumeCharge('flaky')]);
  expect(result.code).toBe('CHARGE_UNAVAILABLE');
  expect((await charges.consumeCharge('flaky')).pools[0].current).toBe(3);
});

describe.each([
  [
    "pg's Client",
    async () => {
      const client = new Client(server.url);
      await client.connect();
      return [client, () => client.end()];
    },
  ],
  ['postgres.js', (sql = postgres(server.url, { onnotice() {} })) => [sql, () => sql.end()]],
  ['PGlite', (db = new PGlite()) => [db, () => db.close()]],
])('through %s', async (_, open) => {
  const [client, close] = await open();
  afterAll(close);
  storeSuite(() => postgresStore(client), 3);
});

test.each(['pascal', 'camel', 'kebab'])("postgres.js's %s transform changes nothing", async (name) => {
  const sql = postgres(server.url, { transform: postgres[name], onnotice() {} });
  onTestFinished(() => sql.end());
  const systems = [sql, sql, pool].map((client) =>
    createChargeSystem({
      pools: budgets(20, 99),
      store: postgresStore(client),
      keyPrefix: `${name}:`,
      timeoutMs: 30_000,
    }),
  );
  async function admitted(charges, costs) {
    let count = 0;
    while (count < 30 && (await charges.consumeCharge(costs)).ok) count++;
    return count;
  }
  const counts = await Promise.all(
    systems.map((charges, i) => admitted(charges, i ? { own: 1, shared: 1 } : { own: 1 })),
  );
  expect(counts[0] + counts[1] + counts[2]).toBe(20);
});

test('anything else is refused at start-up', () => {
  expect(() => postgresStore(server.url)).toThrow("needs pg's Pool");
});

const pools = [
  { id: 'own', maxCharges: 1000, rechargeInterval: '1h' },
  { id: 'all', scope: 'global', maxCharges: 1e6, rechargeInterval: '1h' },
];

test.each([['a row lock', (key) => `UPDATE chargepool_buckets SET value = value WHERE key = '${key}'`]])(
  "%s on one subject holds back nobody else, and buys that subject nothing under 'allow'",
  async (name, lock) => {
    const own = new Pool({ connectionString: server.url });
    const frozen = await pool.connect();
    onTestFinished(() => Promise.all([frozen.release(true), own.end()]));
    const system = (options) =>
      createChargeSystem({ pools, store, keyPrefix: `${name}:`, warn: false, ...options });
    const store = postgresStore(own);
    const [patient, impatient] = [
      system({ timeoutMs: 30_000 }),
      system({ timeoutMs: 1500, onStoreError: 'allow' }),
    ];
    const charge = (charges, subject) => charges.consumeCharge({ own: 1, all: 1 }, { subject });
    await charge(patient, 'stuck');
    await frozen.query(`BEGIN; ${lock(`${name}:{stuck}:own`)}`);

    const stuck = [];
    for (let i = 0; i < 50; i++) {
      stuck.push(charge(impatient, 'stuck'));
      expect((await charge(patient, i)).ok).toBe(true);
    }
    expect((await patient.getChargeState('own', { subject: 'stuck' })).current).toBe(999);
    expect(new Set((await Promise.all(stuck)).map(({ code }) => code))).toEqual(
      new Set(['CHARGE_UNAVAILABLE']),
    );
    expect([(await patient.getChargeState('all')).current, own.totalCount <= 3]).toEqual([1e6 - 51, true]);
  },
);

test('the documented grants are enough, and a killed idle connection does not end the process', async () => {
  await query('CREATE ROLE app LOGIN; GRANT SELECT, INSERT, UPDATE, DELETE ON chargepool_buckets TO app');
  const own = new Pool({ connectionString: server.url.replace('postgres@', 'app@') });
  onTestFinished(() => own.end());
  const { consumeCharge } = createChargeSystem({ pools, store: postgresStore(own), timeoutMs: 30_000 });
  await consumeCharge('own');
  await query("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'app'");
  await expect.poll(() => own.totalCount).toBe(0);
  expect((await consumeCharge('own')).pools[0].current).toBe(998);
});

test('four processes on one global pool all make progress', async () => {
  const children = await startSpenders(Array(4).fill({ postgres: server.url }), {
    pools: budgets(1e6, 1e6),
    keyPrefix: 'progress:',
    timeoutMs: 5000,
  });
  const books = await Promise.all(
    children.map((child, seed) => child.ask({ count: 1500, costs: [1], subjects: 500, seed })),
  );
  expect(books.map(({ admitted }) => admitted)).toEqual(Array(4).fill(1500));
});

test('a server that is 4 ms further away is not kept out by one with 16 calls in flight', async () => {
  const [near, far] = [pool, farPool].map((client) =>
    createChargeSystem({
      pools,
      store: postgresStore(client),
      keyPrefix: 'fair:',
      timeoutMs: 5000,
      warn: false,
    }),
  );
  const codes = { near: [], far: [] };
  async function keepBusy() {
    while (codes.far.length < 30) codes.near.push((await near.consumeCharge({ all: 0.001 })).code);
  }
  const load = Promise.all(Array.from({ length: 16 }, keepBusy));
  while (codes.far.length < 30) codes.far.push((await far.consumeCharge({ all: 0.001 })).code);
  await load;
  expect([...codes.near, ...codes.far].filter(Boolean)).toEqual([]);
  expect(codes.near.length).toBeGreaterThan(30);
});

describe('a refund', () => {
  const credits = [{ id: 'credits', algorithm: 'balance' }];
  async function setUp(client, options) {
    const [keyPrefix, store] = [`${crypto.randomUUID()}:`, postgresStore(client)];
    const charges = createChargeSystem({ pools: credits, store, keyPrefix, timeoutMs: 30_000, warn: false });
    await charges.grantCharge('credits', 1000);
    const paid = await charges.consumeCharge({ credits: 400 }, options);
    const drained = async () => [await charges.drain(), (await charges.getChargeState('credits')).current];
    return { charges, paid, drained };
  }

  test('that meets a read-only server lands once it takes writes again', async () => {
    const own = new Pool({ connectionString: server.url, max: 1 });
    onTestFinished(() => own.end());
    const readOnly = (is) => query(`ALTER DATABASE postgres SET default_transaction_read_only = ${is}`);
    const { charges, paid, drained } = await setUp(own);
    const admin = await pool.connect();
    await readOnly(true);
    await own.query('SET default_transaction_read_only = true');
    await paid.refund();
    const during = await charges.drain({ timeout: 150 });
    await admin.query('ALTER DATABASE postgres RESET default_transaction_read_only');
    admin.release();
    expect([during, ...(await drained())]).toEqual([{ owed: 1 }, { owed: 0 }, 1000]);
  });

  test.each([
    ['before', { idempotencyKey: 'job' }, 1000],
    ['after', { idempotencyKey: 'job' }, 1000],
    ['before', {}, 1000],
    ['after', {}, 1000],
  ])('whose connection breaks %s its write, with %j, counts once', async (when, options, left) => {
    let breaks = false;
    async function lossy(sql, values) {
      if (!breaks || !/^(UPDATE|WITH)/.test(sql)) return pool.query(sql, values);
      breaks = false;
      if (when === 'after') await pool.query(sql, values);
      throw Object.assign(new Error('write EPIPE'), { code: 'EPIPE' });
    }
    const { paid, drained } = await setUp({ query: lossy }, options);
    breaks = true;
    await paid.refund();
    expect([breaks, ...(await drained())]).toEqual([false, { owed: 0 }, left]);
  });
});

test('a pooler that forgets prepared statements fails no charge', async () => {
  const own = new Pool({ connectionString: server.url, max: 1 });
  onTestFinished(() => own.end());
  const charges = createChargeSystem({ pools, store: postgresStore(own), timeoutMs: 30_000 });
  const levels = [];
  for (let i = 0; i < 4; i++) {
    levels.push((await charges.consumeCharge('own', { subject: 'pooled' })).pools[0].current);
    await own.query('DEALLOCATE ALL');
  }
  expect(levels).toEqual([999, 998, 997, 996]);
});

test('a bucket that nobody else changes takes one trip, and a change elsewhere is never missed', async () => {
  let trips = 0;
  const counting = { query: (sql, values) => ++trips && pool.query(sql, values) };
  const [here, there] = [counting, pool].map((client) =>
    createChargeSystem({ pools, store: postgresStore(client), timeoutMs: 30_000, denyCacheMs: 0 }),
  );
  const charge = (charges, cost) => charges.consumeCharge({ own: cost }, { subject: 'guessed' });
  for (let i = 0; i < 40; i++) await charge(here, 1);
  trips = 0;
  expect([(await charge(here, 1)).pools[0].current, trips]).toEqual([959, 1]);
  await charge(there, 959);
  expect((await charge(here, 1)).code).toBe('OUT_OF_CHARGE');
  await there.topOff('own', { subject: 'guessed' });
  expect((await charge(here, 1)).pools[0].current).toBe(999);
});

describe("Neon's HTTP function", async () => {
  // Its endpoint answers with arrays of raw text, which the driver parses.
  const endpoint = await listen(async (request, response) => {
    const { query: text, params: values } = await json(request);
    const answer = await pool
      .query({ text, values, rowMode: 'array', types: { getTypeParser: () => (raw) => raw } })
      .then(
        ({ rows, fields }) => ({ rows, fields }),
        ({ message, code }) => ({ message, code }),
      );
    response.writeHead(answer.rows ? 200 : 400).end(JSON.stringify(answer));
  });
  afterAll(endpoint.stop);
  neonConfig.fetchEndpoint = endpoint.url;
  const sql = (options?) => neon('postgresql://user:secret@127.0.0.1/db', options);
  const store = postgresStore(sql(), { table: 'neon' });
  storeSuite(() => store, 3);

  test.each([{}, { fullResults: true }, { arrayMode: true }])(
    'with %j it reads what pg wrote',
    async (options) => {
      const system = (client) =>
        createChargeSystem({
          pools: [{ id: 'credits', algorithm: 'balance' }],
          store: postgresStore(client),
          timeoutMs: 30_000,
        });
      const caller = { subject: crypto.randomUUID() };
      await system(pool).grantCharge('credits', 40, caller);
      expect((await system(sql(options)).getChargeState('credits', caller)).current).toBe(40);
    },
  );
});

test('a client that answers with no rows is a failure, not an empty table', async () => {
  const store = postgresStore({ unsafe: (sql) => ({ sql }) }, { createTable: false });
  await expect(createChargeSystem({ pools, store, warn: false }).getChargeState('own')).rejects.toThrow(
    'unavailable',
  );
  expect(() => postgresStore(Object.assign(() => {}, { transaction() {} }))).toThrow('1.0 or later');
});

test('a wrapper may change the values too', async () => {
  const inner = postgresStore(pool);
  const apply = (step) =>
    inner.apply({
      ...{ keys: step.keys, now: step.now, abandoned: false },
      run(values) {
        const { writes, outcome } = step.run(values.map((value) => value && atob(value)));
        return { writes: writes.map((write) => ({ ...write, value: btoa(write.value) })), outcome };
      },
    });
  const charges = createChargeSystem({ pools, store: { apply }, keyPrefix: 'coded:', timeoutMs: 30_000 });
  await charges.consumeCharge('own');
  expect((await charges.consumeCharge('own')).pools[0].current).toBe(998);
  expect(
    atob((await query("SELECT value FROM chargepool_buckets WHERE key = 'coded:own'"))[0].value),
  ).toMatch(/^1t:2000:/);
});
