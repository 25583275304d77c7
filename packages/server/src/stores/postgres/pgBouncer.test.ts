import { startPgBouncer, startPostgres } from '@chargepool/testkit';
import { Pool } from 'pg';
import postgres from 'postgres';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { budgets, expectExactBudget } from '../../../test/spenders.ts';
import { createChargeSystem } from '../../index.ts';
import { postgresStore } from './index.ts';

const server = await startPostgres();
afterAll(server.stop);

async function bouncerWith(sessions) {
  const bouncer = await startPgBouncer(server.port, sessions);
  onTestFinished(bouncer.stop);
  return bouncer.url;
}
const poolOn = (url) => new Pool({ connectionString: url });
const systemOn = (client, table) =>
  createChargeSystem({
    pools: budgets(100, 100),
    store: postgresStore(client, { table }),
    timeoutMs: 30_000,
  });

describe('behind PgBouncer in transaction mode', () => {
  test('four processes that share two sessions admit exactly the budget', async () => {
    const url = await bouncerWith(2);
    const reader = poolOn(url);
    onTestFinished(() => reader.end());
    await expectExactBudget(Array(4).fill({ postgres: url }), postgresStore(reader));
  });

  test.each([
    ['pg', poolOn],
    ['postgres.js', (url) => postgres(url, { onnotice() {} })],
  ])('no charge through %s fails when its session changes', async (name, connect) => {
    const url = await bouncerWith(3);
    const clients = [url, url, url].map(connect);
    onTestFinished(() => Promise.all(clients.map((client) => client.end())));
    const results = await Promise.all(
      clients.map(async (client) => {
        const { consumeCharge } = systemOn(client, name);
        const codes = [];
        for (let i = 0; i < 40; i++) codes.push((await consumeCharge('own')).code ?? 'paid');
        return codes;
      }),
    );
    expect(results.flat().sort()).toEqual([...Array(20).fill('OUT_OF_CHARGE'), ...Array(100).fill('paid')]);
  });

  test('processes that come and go leave no more prepared statements than one', async () => {
    const url = await bouncerWith(1);
    const counts = [];
    for (let i = 0; i < 6; i++) {
      const pool = poolOn(url);
      const { consumeCharge } = systemOn(pool, 'bounced');
      for (let j = 0; j < 2; j++) expect((await consumeCharge('own')).ok).toBe(true);
      counts.push((await pool.query('SELECT FROM pg_prepared_statements')).rowCount);
      await pool.end();
    }
    expect([counts[0] > 0, counts.at(-1)]).toEqual([true, counts[0]]);
  });
});
