import { startFaultProxy, startPostgres } from '@chargepool/testkit';
import { Pool } from 'pg';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { expectExactBudget } from '../../../test/spenders.ts';
import { sqlSuite } from '../../../test/sqlSuite.ts';
import { storeSuite } from '../../../test/storeSuite.ts';
import { createChargeSystem } from '../../index.ts';
import { postgresSchema, postgresStore } from './index.ts';

const server = await startPostgres();
const pool = new Pool({ connectionString: server.url }).on('error', () => {});
const query = async (sql) => (await pool.query(sql)).rows;
afterAll(async () => {
  await pool.end();
  await server.stop();
});

test('four processes that create the table at once admit exactly the budget, without deadlock, and it survives kill -9', () =>
  expectExactBudget(Array(4).fill({ postgres: server.url }), postgresStore(pool)));

sqlSuite(
  {
    createStore: (options) => postgresStore(pool, options),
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

test('a connection lost in a transaction refuses that charge, spends nothing, and service resumes', async () => {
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
