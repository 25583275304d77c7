// What only a server of our own can show. Run by `test:compat`, which finds a mongod.
import { startMongoDb, until } from '@chargepool/testkit';
import { MongoClient } from 'mongodb';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { createChargeSystem } from '../packages/server/src/index.ts';
import { EXPIRY_MARGIN_MS } from '../packages/server/src/ledger/lifetime.ts';
import { mongoStore } from '../packages/server/src/stores/mongodb/index.ts';
import { expectExactBudget } from '../packages/server/test/spenders.ts';

const parameters = ['enableTestCommands=1', 'ttlMonitorSleepSecs=1'];
const server = await startMongoDb(['--replSet', 'set', ...parameters.flatMap((p) => ['--setParameter', p])]);
const client = await MongoClient.connect(server.url);
const admin = (command) => client.db('admin').command(command);
await admin({ replSetInitiate: { _id: 'set', members: [{ _id: 0, host: `127.0.0.1:${server.port}` }] } });
await until('a primary', async () => (await admin({ hello: 1 })).isWritablePrimary);
afterAll(async () => {
  await client.close();
  await server.stop();
});

const pools = [
  { id: 'brief', maxCharges: 5, rechargeInterval: 100 },
  { id: 'credits', algorithm: 'balance' },
];
const systemOn = (collection) =>
  createChargeSystem({ pools, store: mongoStore(collection), timeoutMs: 30_000, warn: false });
const balanceIn = async (name) =>
  (await systemOn(client.db().collection(name)).getChargeState('credits')).current;
const failNextUpdate = (how) =>
  admin({
    configureFailPoint: 'failCommand',
    mode: { times: 1 },
    data: { failCommands: ['update'], ...how },
  });

test('four processes admit exactly the budget', () =>
  expectExactBudget(
    Array(4).fill({ mongodb: [server.url, 'raced'] }),
    mongoStore(client.db().collection('raced')),
  ));

test('the server deletes a payer whose buckets are full again, and keeps one with a balance', async () => {
  const collection = client.db().collection('swept');
  const charges = systemOn(collection);
  await charges.grantCharge('credits', 5, { subject: 'rich' });
  for (const subject of ['rich', 'ann'])
    expect((await charges.consumeCharge('brief', { subject })).ok).toBe(true);
  const dated = { expiresAt: { $exists: true } };
  const [{ expiresAt }] = await collection.find(dated).toArray();
  expect(expiresAt - Date.now()).toBeLessThanOrEqual(100 + EXPIRY_MARGIN_MS);
  // The server's clock cannot be injected, so the documents are aged instead.
  await collection.updateMany(dated, [{ $set: { expiresAt: { $subtract: ['$expiresAt', 60_000] } } }]);
  await expect.poll(() => collection.distinct('_id')).toEqual([expect.stringContaining('rich')]);
});

test('a charge that too few members have is a failure, and is taken back', async () => {
  await systemOn(client.db().collection('lagging')).grantCharge('credits', 5);
  const charges = systemOn(client.db().collection('lagging', { writeConcern: { w: 2 } }));
  expect((await charges.consumeCharge('credits')).code).toBe('CHARGE_UNAVAILABLE');
  await expect.poll(() => balanceIn('lagging')).toBe(5);
});

test.each([
  ['loses its connection', { closeConnection: true }],
  ['lands as the primary steps down', { writeConcernError: { code: 189, errmsg: 'stepped down' } }],
])('a write that %s, and that the driver repeats, counts once', async (name, how) => {
  const charges = systemOn(client.db().collection(name));
  await charges.grantCharge('credits', 5);
  onTestFinished(() => admin({ configureFailPoint: 'failCommand', mode: 'off' }));
  const before = await failNextUpdate(how);
  await charges.grantCharge('credits', 10);
  const after = await admin({ configureFailPoint: 'failCommand', mode: 'off' });
  expect([after.count - before.count, await balanceIn(name)]).toEqual([1, 15]);
});
