import assert from 'node:assert/strict';
import { DatabaseSync } from 'node:sqlite';
import { createChargeSystem } from '@chargepool/server';
import { sqliteStore } from '@chargepool/server/sqlite';
import { storeConformance } from '@chargepool/server/testing';

const store = sqliteStore(new DatabaseSync('charges.db'));
for (const { run } of storeConformance(() => store)) await run();

// node:sqlite does not wait for a lock by itself.
const other = new DatabaseSync('charges.db');
other.exec('BEGIN EXCLUSIVE');
const charges = createChargeSystem({
  store,
  timeoutMs: 20_000,
  pools: [{ id: 'a', maxCharges: 1, rechargeInterval: 1 }],
});
const waiting = charges.consumeCharge('a');
other.exec('COMMIT');
assert.equal((await waiting).ok, true);
