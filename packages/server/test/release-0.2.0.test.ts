// 0.2.0 wrote this fixture: ann, on pro, has bought 1,000 credits and has an open job of 700 with a slot.
import { expect, onTestFinished, test, vi } from 'vitest';
import { createChargeSystem } from '../src/index.ts';
import { trackUsage } from '../src/monitoring/usage/index.ts';
import { ChargeObject, durableObjectStore, kvStore } from '../src/stores/cloudflare/index.ts';
import { mongoStore } from '../src/stores/mongodb/index.ts';
import fixture from './fixtures/format-2-traffic.json' with { type: 'json' };
import { mapStore, objectsWith } from './mapStore.ts';

const { now, pools } = fixture;
const ann = { subject: 'ann', tier: 'pro' };
const left = async (charges) => (await charges.getAllChargeStates(ann)).map(({ current }) => current);

function system(store) {
  const [alerts, work] = [[], []];
  const options = { onAlert: (alert) => alerts.push(alert), waitUntil: (promise) => work.push(promise) };
  return { alerts, work, charges: createChargeSystem({ pools, store, clock: () => now, ...options }) };
}

async function expectJobOpen(store) {
  const { charges, alerts, work } = system(store);
  await charges.grantCharge('credits', 1000, { ...ann, idempotencyKey: 'pack' });
  expect(await left(charges)).toEqual([0, 800, 1, 10]);
  expect(await charges.settleCharge('job', { plan: 450 }, { subject: 'ann' })).toBe('settled');
  await Promise.all(work);
  expect([await left(charges), alerts]).toEqual([[50, 1000, 2, 10], []]);
}

test('an open job settles, and its alert and its grant are not repeated', () =>
  expectJobOpen(mapStore(new Map(Object.entries(fixture.values)))));

test('usage is read', async () => {
  const usage = trackUsage(system(mapStore(new Map(Object.entries(fixture.values)))).charges);
  expect(await usage.report('plan')).toMatchObject({ spent: 500, top: [{ subject: 'ann', spent: 500 }] });
});

test('a MongoDB document opens', () => {
  let document = fixture.mongoDocument;
  const collection = {
    find: () => ({ toArray: async () => [document] }),
    async replaceOne(_, next) {
      document = next;
      return { acknowledged: true, matchedCount: 1 };
    },
    createIndex: async () => {},
  };
  return expectJobOpen(mongoStore(collection));
});

test('a KV value opens, and its log is made again on a value that was written in ignorance of it', async () => {
  const [key, value] = Object.entries(fixture.kv)[0];
  const values = new Map([[key, value]]);
  let reads = 0;
  const kv = { get: async (name) => ++reads && values.get(name), put: async () => {} };
  const { charges } = system(kvStore(kv));
  const current = async () => (await charges.getChargeState('api', ann)).current;
  expect(await current()).toBe(45);
  const at = JSON.parse(value.split('|')[1])[0].at;
  values.set(key, `1t:9000:${now}|${JSON.stringify([{ id: 'other', at, changes: [] }])}`);
  // The copy reads a key once a second.
  vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 2000 });
  onTestFinished(() => vi.useRealTimers());
  expect([await current(), reads]).toEqual([45, 2]);
});

test('the values open in Durable Objects', () =>
  expectJobOpen(durableObjectStore(objectsWith(ChargeObject, fixture.values))));
