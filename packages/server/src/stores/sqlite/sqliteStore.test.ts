import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import Database from 'better-sqlite3';
import { afterAll, expect, test } from 'vitest';
import { expectExactBudget } from '../../../test/spenders.ts';
import { sqlSuite } from '../../../test/sqlSuite.ts';
import { createChargeSystem } from '../../index.ts';
import { sqliteSchema, sqliteStore } from './index.ts';

const dir = mkdtempSync(join(tmpdir(), 'chargepool-sqlite-'));
afterAll(() => rmSync(dir, { recursive: true }));
const db = new Database(':memory:');

sqlSuite({
  createStore: (options) => sqliteStore(db, options),
  migrate: (options) => db.exec(sqliteSchema(options)),
  query: async (sql) => (sql.startsWith('SELECT') ? db.prepare(sql).all() : db.exec(sql)),
});

test('four processes that start at once on one file admit exactly the budget, and it survives kill -9', () => {
  const sqlite = join(dir, 'shared.db');
  return expectExactBudget(Array(4).fill({ sqlite }), sqliteStore(new Database(sqlite)));
});

test('a locked database is waited for, up to the deadline', async () => {
  const file = join(dir, 'locked.db');
  const other = new Database(file);
  const pools = [{ id: 'a', maxCharges: 5, rechargeInterval: '1h' }];
  const store = sqliteStore(new Database(file, { timeout: 0 }));
  other.exec('BEGIN EXCLUSIVE');
  const patient = createChargeSystem({ pools, store, timeoutMs: 30_000 }).consumeCharge('a');
  expect(
    (await createChargeSystem({ pools, store, timeoutMs: 30, warn: false }).consumeCharge('a')).code,
  ).toBe('CHARGE_UNAVAILABLE');
  other.exec('COMMIT');
  expect((await patient).pools[0].current).toBe(4);
});
