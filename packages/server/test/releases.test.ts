// What earlier releases stored, as fixtures/record.ts recorded it, is taken over by today's code.
import { startRedis } from '@chargepool/testkit';
import { afterAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import * as accountCalls from '../src/accounts/index.ts';
import * as today from '../src/index.ts';
import { trackUsage } from '../src/monitoring/usage/index.ts';
import { ChargeObject, durableObjectStore, kvStore } from '../src/stores/cloudflare/index.ts';
import { manualClock } from '../src/testing/index.ts';
import { accounts as accounts3, left, systemOf } from './fixtures/accounts-0.3.0.ts';
import { accounts as accounts4 } from './fixtures/accounts-0.4.0.ts';
import fixture3 from './fixtures/release-0.3.0.json' with { type: 'json' };
import fixture4 from './fixtures/release-0.4.0.json' with { type: 'json' };
import { mapStore, objectsWith } from './mapStore.ts';

const server = await startRedis();
afterAll(() => server.stop());
const storeOf = ({ values }) => mapStore(new Map(Object.entries(values)));

async function redisWith({ values }) {
  await server.admin.flushall();
  await server.admin.mset(values);
  return today.redisStore(server.admin);
}

describe.each([
  ['0.3.0', fixture3, accounts3],
  ['0.4.0', fixture4, accounts4],
])('%s', (_, fixture, accounts) => {
  describe.each([
    ['as text', storeOf],
    ['on Redis', redisWith],
    ['in Durable Objects', ({ values }) => durableObjectStore(objectsWith(ChargeObject, values))],
  ])('%s', (_, open) => {
    test.each(Object.entries(fixture.accounts))('%s', async (name, recorded) => {
      const { pools, takeOver } = accounts[name];
      const clock = manualClock(recorded.now);
      const { charges, alerts } = systemOf(today, { pools, clock, store: await open(recorded) });
      await takeOver(charges, clock, alerts, accountCalls);
    });
  });

  test('usage is read', async () => {
    const { pools, now } = fixture.usage;
    const { charges } = systemOf(today, { pools, clock: () => now + 60_000, store: storeOf(fixture.usage) });
    expect(await trackUsage(charges).report('plan')).toMatchObject({
      ...{ spent: 130, charges: 1, refusals: 1 },
      top: [{ subject: 'ann', spent: 130 }],
    });
  });

  // Under a limit of 900, each pool has spent 130, holds 50, was granted 30, lost 5 and is blocked for a second.
  test('KV values open, and their logs are made again on values that were written in ignorance of them', async () => {
    const { pools, now } = fixture.kv;
    const [values, clock] = [new Map(Object.entries(fixture.kv.values)), manualClock(now)];
    const kv = { get: async (key) => values.get(key), put: async () => {} };
    const { charges } = systemOf(today, { pools, clock, store: kvStore(kv) });
    const withheld = async () =>
      (await charges.getAllChargeStates({ subject: 'ann' })).map(({ blocked }) => blocked?.withheld);
    expect(await withheld()).toEqual([745, 745, 745, 745]);

    const other = mapStore();
    const elsewhere = systemOf(today, { pools, clock, store: other }).charges;
    await elsewhere.consumeCharge({ p0: 9, p1: 9, p2: 9, p3: 9 }, { subject: 'ann' });
    for (const [key, value] of values) {
      const [{ at }] = JSON.parse(value.split('|')[1]);
      values.set(key, `${other.values.get(key)}|${JSON.stringify([{ id: 'other', at, changes: [] }])}`);
    }
    // The copy reads a key once a second.
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 2000 });
    onTestFinished(() => vi.useRealTimers());
    expect(await withheld()).toEqual([736, 736, 736, 736]);
    clock.advance('11m');
    expect(await left(charges)).toEqual([736, 736, 736, 736]);
  });
});
