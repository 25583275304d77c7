// Run by `test:compat`, which finds a mongod unless MONGODB_URL names a server.
import { setTimeout as sleep } from 'node:timers/promises';
import { startMongoDb } from '@chargepool/testkit';
import { MongoClient, MongoWriteConcernError } from 'mongodb';
import mongoose from 'mongoose';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { eraseSubject } from '../packages/server/src/accounts/index.ts';
import { createChargeSystem } from '../packages/server/src/index.ts';
import { mongoStore } from '../packages/server/src/stores/mongodb/index.ts';
import { manualClock } from '../packages/server/src/testing/index.ts';
import { erasureSuite } from '../packages/server/test/erasureSuite.ts';
import { expectExactBudget } from '../packages/server/test/spenders.ts';
import { storeSuite } from '../packages/server/test/storeSuite.ts';

const { url, stop } = process.env.MONGODB_URL ? { url: process.env.MONGODB_URL } : await startMongoDb();
const client = await MongoClient.connect(url);
const made = [];
function newCollection() {
  made.push(client.db().collection(`chargepool_test_${crypto.randomUUID().slice(-12)}`));
  return made.at(-1);
}
afterAll(async () => {
  await Promise.allSettled(made.map((collection) => collection.drop()));
  await client.close();
  await stop?.();
});
const pools = [
  { id: 'a.$', maxCharges: 5, rechargeInterval: '1m' },
  { id: 'credits', algorithm: 'balance' },
];

/** The collection that was made last, 20 ms further away. */
function farStore() {
  const collection = made.at(-1);
  const late =
    (name) =>
    (...args) =>
      sleep(20).then(() => collection[name](...args));
  const slowed = ['find', 'insertOne', 'replaceOne'].map((name) => [name, late(name)]);
  return mongoStore(Object.assign(Object.create(collection), Object.fromEntries(slowed)));
}

storeSuite(() => mongoStore(newCollection()), 10, { getFarStore: farStore });

erasureSuite(
  () => mongoStore(newCollection()),
  async () => JSON.stringify(await made.at(-1).find().toArray()),
);

test("a journal's older pages lie outside its payer's document, which does not grow", async () => {
  const collection = newCollection();
  const work = [];
  const charges = createChargeSystem({
    pools: [{ id: 'credits:1', algorithm: 'balance', journal: '400d' }],
    ...{ store: mongoStore(collection), timeoutMs: 30_000, waitUntil: (promise) => work.push(promise) },
  });
  const sizes = [];
  for (let line = 1; line <= 320; line++) {
    await charges.grantCharge('credits:1', 1, { subject: 'ann' });
    while (work.length > 0) await work.pop();
    if (line % 160 === 0)
      sizes.push(JSON.stringify(await collection.findOne({ _id: 'charge:{ann}' })).length);
  }
  expect(sizes[1] - sizes[0]).toBeLessThan(20);
  expect(await collection.countDocuments()).toBeGreaterThan(5);
  await eraseSubject(charges, { subject: 'ann' });
  expect(await collection.countDocuments()).toBe(0);
});

test('four processes admit exactly the budget', async () => {
  const collection = newCollection();
  await expectExactBudget(
    Array(4).fill({ mongodb: [url, collection.collectionName] }),
    mongoStore(collection),
  );
});

test('a payer has one document, which the TTL index deletes unless it holds a balance', async () => {
  const [collection, clock, work] = [newCollection(), manualClock(), []];
  const charges = createChargeSystem({
    pools,
    clock,
    store: mongoStore(collection),
    timeoutMs: 30_000,
    waitUntil: (promise) => work.push(promise),
  });
  const start = Date.now();
  for (const subject of ['ann', '$rich'])
    await charges.consumeCharge('a.$', { subject, idempotencyKey: 'job', remember: '1h' });
  clock.advance('2h');
  await charges.grantCharge('credits', 5, { subject: '$rich' });
  await Promise.all(work);

  const [rich, ann] = await collection.find().sort({ _id: 1 }).toArray();
  const count = ({ values }) => values.filter(({ key }) => !key.includes('%replay:')).length;
  expect([rich.expiresAt, count(rich), count(ann)]).toEqual([undefined, 1, 2]);
  expect(ann.expiresAt - start).toBeGreaterThanOrEqual(3_600_000);
  expect(ann.expiresAt - Date.now()).toBeLessThanOrEqual(3_630_000);
  expect(await collection.indexes()).toContainEqual(
    expect.objectContaining({ key: { expiresAt: 1 }, expireAfterSeconds: 0 }),
  );
});

test('a write whose reply is lost counts once, and one that fails harms no other payer', async () => {
  const collection = newCollection();
  const flaky = Object.assign(Object.create(collection), {
    async insertOne(document) {
      if (document._id.includes('ann')) await collection.insertOne(document);
      if (!document._id.includes('cy')) throw new Error('Socket closed');
      return collection.insertOne(document);
    },
  });
  const { consumeCharge } = createChargeSystem({
    pools,
    store: mongoStore(flaky),
    timeoutMs: 30_000,
    warn: false,
  });
  const results = await Promise.all(['ann', 'bob', 'cy'].map((subject) => consumeCharge('a.$', { subject })));
  expect(results.map((result) => result.code ?? result.pools[0].current)).toEqual([
    4,
    'CHARGE_UNAVAILABLE',
    4,
  ]);
});

const creditsOn = (collection) =>
  createChargeSystem({ pools, store: mongoStore(collection), timeoutMs: 30_000, warn: false });
const balanceOn = async (collection) => (await creditsOn(collection).getChargeState('credits')).current;

test.each([
  ['is refused', false, Object.assign(new Error('not primary'), { code: 10_107 })],
  ['is lost', false, new Error('Socket closed')],
  ['loses its reply', true, new Error('Socket closed')],
])('a refund whose write %s as an outage begins counts once', async (_, lands, error) => {
  const collection = newCollection();
  let [isArmed, failures] = [false, 0];
  const flaky = Object.assign(Object.create(collection), {
    find: (...args) => (failures-- > 0 ? Promise.reject(error) : collection.find(...args)),
    async replaceOne(...args) {
      if (!isArmed) return collection.replaceOne(...args);
      [isArmed, failures] = [false, 3];
      if (lands) await collection.replaceOne(...args);
      throw error;
    },
  });
  const charges = creditsOn(flaky);
  await charges.grantCharge('credits', 1000);
  const paid = await charges.consumeCharge({ credits: 400 });
  isArmed = true;
  await paid.refund();
  expect([await charges.drain(), await balanceOn(collection)]).toEqual([{ owed: 0 }, 1000]);
});

test('w: 0 is refused, at start-up or at its first write, which is never repeated', async () => {
  expect(() => mongoStore(client.db().collection('any', { writeConcern: { w: 0 } }))).toThrow('w: 0');
  const collection = newCollection();
  await creditsOn(collection).grantCharge('credits', 1);
  const silent = Object.assign(Object.create(collection), {
    replaceOne: (...args) =>
      collection.replaceOne(...args).then(() => ({ acknowledged: false, matchedCount: 0 })),
  });
  await expect(creditsOn(silent).grantCharge('credits', 10)).rejects.toThrow('unavailable');
  await expect.poll(() => balanceOn(collection)).toBe(1);
});

test.each([
  [
    'in its reply',
    (result) => ({ ...result, writeConcernError: { errmsg: 'waiting for replication timed out' } }),
  ],
  [
    'thrown',
    () =>
      Promise.reject(
        new MongoWriteConcernError({ writeConcernError: { code: 64, errmsg: 'timed out' }, ok: 1 }),
      ),
  ],
])('a write concern error %s is a failure, and the write is taken back', async (_, spoil) => {
  const collection = newCollection();
  await creditsOn(collection).grantCharge('credits', 5);
  const lagging = Object.assign(Object.create(collection), {
    replaceOne: (...args) => collection.replaceOne(...args).then(spoil),
  });
  expect((await creditsOn(lagging).consumeCharge('credits')).code).toBe('CHARGE_UNAVAILABLE');
  await expect.poll(() => balanceOn(collection)).toBe(5);
});

test('a Mongoose model is refused, and the collection that the error suggests works before it has connected', async () => {
  const connection = mongoose.createConnection(url);
  onTestFinished(() => connection.close());
  expect(() =>
    mongoStore(connection.model('Charge', new mongoose.Schema({}, { autoCreate: false }))),
  ).toThrow('connection.collection(');
  const collection = connection.collection(newCollection().collectionName);
  await creditsOn(collection).grantCharge('credits', 7);
  expect(await balanceOn(collection)).toBe(7);
});
