// A process of the second release, built from git, shares a store with today's. docs/migrating.md lists these results.
import { buildRelease, startRedis } from '@chargepool/testkit';
import { afterAll, describe, expect, test } from 'vitest';
import * as today from '../src/index.ts';
import * as todaysCloudflare from '../src/stores/cloudflare/index.ts';
import { manualClock } from '../src/testing/index.ts';
import { mapStore, objectStorage } from './mapStore.ts';

const released = await import(await buildRelease('second'));
const server = await startRedis();
afterAll(() => server.stop());

const ann = { subject: 'ann' };
const credits = { id: 'credits', algorithm: 'balance' };
const KINDS = [
  { algorithm: 'calendar', period: 'month' },
  { rechargeInterval: '1d' },
  { algorithm: 'sliding-window', window: '1d' },
];
const left = async (charges) => (await charges.getAllChargeStates(ann)).map(({ current }) => current);

describe.each(['redis', 'text'])('on %s', (where) => {
  function setUp(kind) {
    const pools = [{ id: 'a', ...kind, maxCharges: 500, overflow: 'credits' }, credits];
    const store = where === 'redis' ? { redis: server.admin } : { store: mapStore() };
    const options = {
      pools,
      clock: manualClock(),
      keyPrefix: `${crypto.randomUUID()}:`,
      timeoutMs: 30_000,
      warn: false,
      ...store,
    };
    return {
      old: released.createChargeSystem(options),
      now: today.createChargeSystem(options),
      clock: options.clock,
    };
  }

  test.each(KINDS)('it reads, spends and settles %j with holds and overflow', async (kind) => {
    const { old, now } = setUp(kind);
    await now.grantCharge('credits', 1000, ann);
    await now.consumeCharge({ a: 700 }, { ...ann, hold: '1h', idempotencyKey: 'job' });
    expect((await old.consumeCharge({ a: 10 }, ann)).ok).toBe(true);
    expect(await old.settleCharge('job', 600, ann)).toBe('settled');
    expect([await left(old), await left(now)]).toEqual([
      [0, 890],
      [0, 890],
    ]);
  });

  test.each(KINDS)('it obeys a block on %j, and keeps the override under it', async (kind) => {
    const { old, now } = setUp(kind);
    for (const given of [{ maxCharges: 900 }, { blocked: true }]) await now.overrideLimit('a', given, ann);
    expect((await old.consumeCharge('a', ann)).reason).toBe('blocked');
    await old.grantCharge('a', 1, ann);
    await now.overrideLimit('a', { blocked: false }, ann);
    expect(await left(old)).toEqual([901, 0]);
  });

  test('it charges again for a key that was refunded', async () => {
    const { old, now } = setUp(KINDS[0]);
    await (await now.consumeCharge({ a: 7 }, { ...ann, idempotencyKey: 'job' })).refund();
    expect((await old.consumeCharge({ a: 7 }, { ...ann, idempotencyKey: 'job' })).replayed).toBe(false);
  });

  test('it refuses expiring credits, a job that took some, and an override that outlasts its block', async () => {
    const { old, now, clock } = setUp(KINDS[0]);
    await now.grantCharge('credits', 5, { ...ann, expiresAt: clock() + 1000 });
    expect((await old.consumeCharge('credits', ann)).code).toBe('CHARGE_UNAVAILABLE');
    await now.consumeCharge({ credits: 5 }, { ...ann, idempotencyKey: 'job' });
    await expect(old.settleCharge('job', 0, ann)).rejects.toThrow('unavailable');
    expect(await left(old)).toEqual([500, 0]);
    for (const given of [{ maxCharges: 9 }, { blocked: true, until: clock() + 1 }])
      await now.overrideLimit('a', given, ann);
    expect((await old.consumeCharge('a', ann)).code).toBe('CHARGE_UNAVAILABLE');
  });
});

test('token buckets, windows, balances and their keys are stored as it stores them', async () => {
  const [expected, actual] = await Promise.all(
    [released, today].map(async ({ createChargeSystem }) => {
      const [store, clock] = [mapStore(), manualClock()];
      const pools = [...KINDS.slice(1).map((kind, i) => ({ id: `p${i}`, ...kind, maxCharges: 50 })), credits];
      const charges = createChargeSystem({ pools, store, clock });
      await charges.grantCharge('credits', 90, ann);
      for (const [i, actual] of [3, 10, 45].entries()) {
        await (
          await charges.consumeCharge({ p0: 10, p1: 10, credits: 10 }, { ...ann, idempotencyKey: `${i}` })
        ).settle(actual);
        clock.advance('13h');
      }
      return store;
    }),
  );
  expect([actual.values, actual.expiries]).toEqual([expected.values, expected.expiries]);
});

test("its Durable Object serves today's Worker, and fails what it would misread", async () => {
  const object = new released.ChargeObject({ storage: objectStorage() });
  const store = todaysCloudflare.durableObjectStore({
    idFromName: String,
    get: () => ({ fetch: (_, { body }) => object.fetch({ text: async () => body }) }),
  });
  const pools = [{ id: 'a', ...KINDS[0], maxCharges: 500, overflow: 'credits' }, credits];
  const charges = today.createChargeSystem({ pools, store, clock: manualClock(), warn: false });
  await charges.grantCharge('credits', 1000, { ...ann, idempotencyKey: 'pack' });
  await charges.consumeCharge({ a: 700 }, { ...ann, idempotencyKey: 'job' });
  await charges.settleCharge('job', 130, ann);
  await expect(charges.revokeCharge('credits', 5, ann)).rejects.toThrow('unavailable');
  await expect(charges.overrideLimit('a', { blocked: true }, ann)).rejects.toThrow('unavailable');
  expect(await left(charges)).toEqual([370, 1000]);
});
