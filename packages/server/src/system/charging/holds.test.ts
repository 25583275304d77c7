// Worked cases of holds, and of credits that must be neither made nor lost. test/moneySuite.ts has the properties.
import { startRedis } from '@chargepool/testkit';
import { afterAll, describe, expect, test } from 'vitest';
import { mapStore } from '../../../test/mapStore.ts';
import { createChargeSystem, memoryStore, redisStore } from '../../index.ts';
import { trackUsage } from '../../monitoring/usage/index.ts';
import { manualClock } from '../../testing/index.ts';

const server = await startRedis();
afterAll(() => server.stop());

const DAY = 86_400_000;
const ann = { subject: 'ann' };
const credits = { id: 'credits', algorithm: 'balance' };
const day = (maxCharges) => ({ id: 'a', algorithm: 'calendar', period: 'day', maxCharges });
const minute = { id: 'a', algorithm: 'fixed-window', window: '1m', maxCharges: 100 };
const hourly = { id: 'a', maxCharges: 100, rechargeAmount: 100, rechargeInterval: '1h' };
const sliding = { id: 'a', algorithm: 'sliding-window', window: '1h', maxCharges: 100 };
const plan = (allowance) => [{ ...allowance, overflow: 'credits' }, credits];
const times = (count) => Array.from({ length: count }, (_, i) => i);

describe.each([
  ['as text', () => mapStore()],
  ['on Redis', () => redisStore(server.admin)],
])('%s', (_, makeStore) => {
  async function setUp(pools, bought = 0) {
    const [clock, store, keyPrefix] = [manualClock(), makeStore(), `${crypto.randomUUID()}:`];
    const heard = { warnings: [], events: [], audits: [] };
    const deploy = (some) =>
      createChargeSystem({
        ...{ pools: some, clock, store, keyPrefix, timeoutMs: 30_000 },
        warn: (message) => heard.warnings.push(message),
        onEvent: (event) => heard.events.push(event),
        onAudit: (event) => heard.audits.push(event),
      });
    const charges = deploy(pools);
    if (bought > 0) await charges.grantCharge('credits', bought, ann);
    const keyOf = (id) => `${keyPrefix}{ann}:${id}`;
    return {
      ...{ ...charges, ...heard, charges, clock, deploy },
      hold: (cost, more) => charges.consumeCharge({ [pools[0].id]: cost }, { ...ann, hold: '2d', ...more }),
      promote: (amount, days = 1) =>
        charges.grantCharge('credits', amount, { ...ann, expiresAt: clock() + days * DAY }),
      left: async (caller = ann, system = charges) =>
        (await system.getAllChargeStates(caller)).map(({ current, debt = 0 }) => current - debt),
      stored: async (id) => (store.values ? store.values.get(keyOf(id)) : server.admin.get(keyOf(id))),
      overwrite: (id, value) =>
        store.values ? store.values.set(keyOf(id), value) : server.admin.set(keyOf(id), value),
    };
  }

  test('the table of docs/concepts.md', async () => {
    const { hold, left, getAllChargeStates } = await setUp(plan(day(500)), 1000);
    const seen = [];
    const a = await hold(400);
    seen.push(await left());
    const b = await hold(400);
    seen.push(
      await left(),
      (await getAllChargeStates(ann)).map(({ held }) => held),
      (await hold(900)).reason,
    );
    await a.settle(130);
    seen.push(await left());
    await b.settle(130);
    expect([...seen, await left()]).toEqual([
      [100, 1000],
      [0, 700],
      [500, 300],
      'busy',
      [0, 970],
      [240, 1000],
    ]);
  });

  describe.each([undefined, '10m', '2h'])('with a hold of %s', (length) => {
    test('credits that a refund has repaid are not returned again, however many periods later', async () => {
      const { hold, left, clock, stored } = await setUp(plan(minute), 10_000);
      const [late, sizes] = [[], []];
      for (const i of times(60)) {
        const [a, b] = [await hold(100, { hold: length }), await hold(100, { hold: length })];
        // Every other minute the first job is real, so the second costs credits. Half of those are never refunded.
        await a.settle(i % 2 ? 100 : 0);
        if (i % 4 !== 1) late.push(b);
        else if (length !== '10m') await b.settle(100);
        clock.advance('1m');
        sizes.push((await stored('a')).length);
      }
      for (const b of late) await b.refund();
      clock.advance('3h');
      expect((await left())[1]).toBe(10_000 - 1500);
      if (length !== '2h') expect(sizes.at(-1)).toBeLessThan(sizes[39] * 1.1);
    });

    test.each([day(500), { ...minute, maxCharges: 500 }, { ...sliding, maxCharges: 500 }])(
      'a refund gives back nothing that a top-off has, on a $algorithm',
      async (pool) => {
        const { hold, left, topOff } = await setUp([pool]);
        const first = await hold(400, { hold: length });
        await topOff('a', ann);
        const second = await hold(150, { hold: length, idempotencyKey: 'job' });
        await first.refund();
        await second.settle(100);
        expect(await left()).toEqual([400]);
      },
    );

    test('a lone refund gets its credits back, however late, and with their expiry', async () => {
      const { hold, left, clock, promote } = await setUp(plan(day(100)), 500);
      await promote(50, 900);
      const job = await hold(300, { hold: length });
      clock.advance(800 * DAY);
      await hold(1, { hold: undefined });
      await job.refund();
      const before = await left();
      clock.advance(100 * DAY);
      expect([before, await left()]).toEqual([
        [99, 550],
        [100, 500],
      ]);
    });

    test("a member's overrun is their own debt, and not a teammate's", async () => {
      const { hold, left, grantCharge } = await setUp(plan({ ...day(100), per: 'team' }));
      const [u, v] = ['u', 'v'].map((subject) => ({ subject, subjects: { team: 'acme' } }));
      await grantCharge('credits', 1000, v);
      await (await hold(100, { ...u, hold: length })).settle(900);
      await hold(1, { ...v, hold: undefined });
      expect([await left(u), await left(v)]).toEqual([
        [0, -800],
        [0, 999],
      ]);
    });

    test('300 small expiring grants, each spent through an overflow, leave the values flat', async () => {
      const { hold, promote, stored, clock } = await setUp(plan({ ...day(1), period: 'year' }));
      await hold(1, { hold: undefined });
      const sizes = [];
      for (const i of times(300)) {
        await promote(2, 400 + i);
        const job = await hold(2, { hold: length });
        if (length === '2h') await job.settle(2);
        clock.advance('11m');
        if (i % 100 === 99) sizes.push((await stored('a')).length + (await stored('credits')).length);
      }
      expect(sizes[2]).toBeLessThan(Math.min(sizes[0] * 1.05, 1400));
    });
  });

  test("a team's hold keeps its part of the allowance from another member's settlement", async () => {
    const { hold, left, grantCharge } = await setUp(plan({ ...day(100), per: 'team' }));
    const [u, v] = ['u', 'v'].map((subject) => ({ subject, subjects: { team: 'acme' } }));
    for (const member of [u, v]) await grantCharge('credits', 1000, member);
    const [first, second] = [await hold(80, u), await hold(80, v)];
    await second.settle(100);
    await first.settle(80);
    expect([await left(u), await left(v)]).toEqual([
      [0, 1000],
      [0, 920],
    ]);
  });

  test.each([false, true])(
    'holds that cross midnight are billed in their own day (reversed: %s)',
    async (isReversed) => {
      const { hold, left, clock } = await setUp(plan(day(100)), 1000);
      const jobs = [
        [await hold(100), 10],
        [await hold(100), 50],
      ];
      clock.advance(DAY);
      for (const [job, cost] of isReversed ? jobs.toReversed() : jobs) await job.settle(cost);
      expect(await left()).toEqual([100, 1000]);
    },
  );

  describe.each([hourly, sliding])('on an allowance that has come back ($algorithm)', (pool) => {
    test.each([false, true])(
      'what credits were reserved for is paid from it (reversed: %s)',
      async (isReversed) => {
        const { hold, left, clock } = await setUp(plan(pool), 1000);
        const jobs = [await hold(100), await hold(100)];
        clock.advance('2h');
        for (const job of isReversed ? jobs.toReversed() : jobs) await job.settle(30);
        expect((await left())[1]).toBe(1000);
        if (pool === hourly) expect(await left()).toEqual([70, 1000]);
      },
    );

    test.each([100, 0])('what it covered is neither paid nor given back again (cost: %d)', async (cost) => {
      const { hold, left, clock } = await setUp(plan(pool), 1000);
      const job = await hold(100);
      clock.advance('2h');
      await hold(60, { hold: undefined });
      await hold(40);
      await job.settle(cost);
      expect(await left()).toEqual([0, 1000]);
    });
  });

  describe.each([
    { ...hourly, rechargeInterval: '30d', tiers: { pro: { rechargeInterval: '1h' } } },
    { ...sliding, maxCharges: 10, tiers: { pro: { maxCharges: 100 } } },
  ])('a hold that lapsed hours ago is billed as of then, under its own tier ($algorithm)', (pool) => {
    const pro = { ...ann, tier: 'pro' };
    test.each([
      ['grantCharge', ['credits', 0.001, ann]],
      ['overrideLimit', ['a', { maxCharges: 20 }, ann]],
      ['revokeCharge', ['a', 5, ann]],
      ['topOff', ['a', ann]],
    ])('whatever %s comes first', async (method, args) => {
      for (const [length, expected] of [
        ['3h', 100],
        ['1m', 20],
      ]) {
        const system = await setUp(plan(pool), 100);
        await system.hold(100, { ...pro, hold: undefined });
        await system.hold(80, { ...pro, hold: length });
        system.clock.advance('9h');
        await system[method](...args);
        const [allowance, balance] = await system.left(pro);
        expect([Math.round(balance), method !== 'grantCharge' || allowance === 100]).toEqual([
          expected,
          true,
        ]);
      }
    });
  });

  test.each([false, true])(
    'an expiry between holds makes their order no matter (reversed: %s)',
    async (isReversed) => {
      const { hold, left, clock, promote } = await setUp(plan(day(100)), 1000);
      await promote(200, 0.5);
      const jobs = [[await hold(160), 30]];
      clock.advance(DAY / 2);
      jobs.push([await hold(100), 100]);
      for (const [job, cost] of isReversed ? jobs.toReversed() : jobs) await job.settle(cost);
      expect(await left()).toEqual([0, 970]);
    },
  );

  test('a long hold is settled by its key, which lasts for it', async () => {
    const { hold, left, clock, settleCharge } = await setUp([credits], 1000);
    await hold(400, { idempotencyKey: 'job' });
    clock.advance('30h');
    expect([await settleCharge('job', 130, ann), await left()]).toEqual(['settled', [870]]);
  });

  test('a settlement after a top-off ends no other hold', async () => {
    const { hold, topOff, getChargeState } = await setUp([day(500)]);
    const first = await hold(50);
    await topOff('a', ann);
    await hold(50);
    await first.settle(70);
    expect(await getChargeState('a', ann)).toMatchObject({ held: 50, current: 430 });
  });

  test("a hold that was paid from an allowance's grant gives that back, even after a reset", async () => {
    const { hold, left, clock, grantCharge } = await setUp([day(100)]);
    await grantCharge('a', 50, ann);
    const job = await hold(150);
    clock.advance(DAY);
    await job.settle(20);
    expect(await left()).toEqual([130]);
  });

  describe.each([
    ['directly', [credits]],
    ['through an allowance', plan(day(1))],
  ])('credits that are held %s', (_name, pools) => {
    async function withPromotion(amount) {
      const system = await setUp(pools, 500);
      if (pools.length > 1) await system.hold(1, { hold: undefined });
      await system.promote(amount, 0.5);
      const expiresAt = system.clock() + DAY / 2;
      const revoke = () => system.revokeCharge('credits', amount, { ...ann, expiresAt });
      return {
        ...system,
        revoke,
        expire: () => system.clock.advance(DAY / 2),
        has: async () => (await system.left()).at(-1),
      };
    }

    test('are paid soonest to expire first, whichever job ends first', async () => {
      const { hold, expire, has } = await withPromotion(200);
      const [first, second] = [await hold(200), await hold(200)];
      await second.settle(150);
      await first.settle(20);
      expire();
      expect(await has()).toBe(500);
    });

    test('outlive their expiry for the holds that were open then, up to what those held', async () => {
      const { hold, expire, has } = await withPromotion(200);
      const early = await hold(120);
      expire();
      await (await hold(50)).settle(50);
      await early.settle(150);
      expect(await has()).toBe(420);
    });

    test('are paid by a hold that lapses before they expire, though nothing looks until afterwards', async () => {
      const { hold, expire, has, grantCharge } = await withPromotion(200);
      await hold(200, { hold: '1h' });
      expire();
      await grantCharge('credits', 1, ann);
      expect(await has()).toBe(501);
    });

    test('come back with the expiry that a lapsed hold really paid', async () => {
      const { hold, expire, has, clock } = await withPromotion(200);
      const [first, second] = [await hold(200), await hold(200, { hold: '1h' })];
      await first.refund();
      clock.advance('1h');
      await second.refund();
      const before = await has();
      expire();
      expect([before, await has()]).toEqual([700, 500]);
    });

    test('are not revoked again once they have lapsed', async () => {
      const { revoke, expire, has, warnings, audits } = await withPromotion(200);
      expire();
      for (const _ of [1, 2]) await revoke();
      expect([await has(), warnings, audits.length]).toEqual([
        500,
        [expect.stringMatching(/leave expiresAt out/)],
        2,
      ]);
    });

    test.each([
      [true, 0, 500],
      [false, 0, 500],
      [false, 300, 200],
    ])(
      'can be revoked (before their expiry: %s), and a job of %d then leaves %d',
      async (isEarly, cost, expected) => {
        const { hold, revoke, expire, has } = await withPromotion(1000);
        const job = await hold(1000);
        if (isEarly) await revoke();
        expire();
        if (!isEarly) await revoke();
        await job.settle(cost);
        expect(await has()).toBe(expected);
      },
    );
  });

  test('a worker that names its chargeId cannot settle the retry of its key', async () => {
    const { hold, left, settleCharge, events } = await setUp([credits], 1000);
    const first = await hold(400, { idempotencyKey: 'job' });
    await settleCharge('job', 0, ann);
    const retry = await hold(400, { idempotencyKey: 'job' });
    expect([
      await settleCharge('job', 380, { ...ann, chargeId: first.chargeId }),
      await settleCharge('job', 30, { ...ann, chargeId: retry.chargeId }),
      await left(),
    ]).toEqual(['already-settled', 'settled', [970]]);
    expect(events.map(({ chargeId }) => chargeId)).toEqual(
      [first, first, retry, retry].map(({ chargeId }) => chargeId),
    );
  });

  describe('unsettled', () => {
    test.each([
      [undefined, [97, 1000]],
      [0, [100, 1000]],
      [250, [0, 850]],
    ])('is paid when the time runs out, and a late settlement at %s corrects it', async (cost, expected) => {
      const { hold, left, clock, getChargeState, charges } = await setUp(plan(day(100)), 1000);
      const usage = trackUsage(charges);
      const job = await hold(400, { hold: '10m', unsettled: { a: 3 } });
      clock.advance('10m');
      expect([
        (await getChargeState('a', ann)).current,
        (await getChargeState('credits', ann)).current,
      ]).toEqual([97, 1000]);
      await (cost === undefined ? hold(0) : job.settle(cost));
      await usage.stop();
      expect([await left(), (await usage.report('a')).spent]).toEqual([expected, 100 - expected[0]]);
    });

    test.each([130, 1])(
      'is held again by a repeat of its key, once, and then settles at %d',
      async (cost) => {
        const { hold, left, clock, settleCharge } = await setUp(plan(day(100)), 1000);
        const job = { hold: '10m', unsettled: 3, idempotencyKey: 'job' };
        await hold(400, job);
        clock.advance('10m');
        const other = await hold(1000);
        expect(await hold(400, job)).toMatchObject({ ok: false, reason: 'busy' });
        await other.refund();
        const repeats = await Promise.all([hold(400, job), hold(400, job)]);
        expect([repeats.map(({ replayed }) => replayed), await left()]).toEqual([
          [true, true],
          [0, 700],
        ]);
        await settleCharge('job', cost, ann);
        expect(await left()).toEqual(cost > 100 ? [0, 970] : [99, 1000]);
      },
    );

    test.each([
      [{ hold: '1m', unsettled: 5 }, 'Pool "a": unsettled must be at most the hold of 4, not 5.'],
      [{ hold: '1m', unsettled: -1 }, 'Pool "a": unsettled must be a finite number, 0 or more, not -1.'],
      [{ hold: '1m', unsettled: { credits: 1 } }, 'unsettled cannot name pool "credits"'],
      [{ hold: undefined, unsettled: 1 }, 'so it needs hold'],
    ])('%j is refused', async (options, message) => {
      const { hold, left } = await setUp(plan(day(100)));
      await expect(hold(4, options)).rejects.toThrow(message);
      expect(await left()).toEqual([100, 0]);
    });
  });

  test.each([
    ['is removed', [credits], [900]],
    ['loses its overflow', [day(100), credits], [0, 900]],
    ['becomes a token bucket', plan(hourly), [0, 900]],
    ['becomes a balance', [{ ...credits, id: 'a' }, credits], [0, 900]],
  ])('a held job settles when its pool %s', async (_name, pools, expected) => {
    const { hold, left, deploy } = await setUp(plan(day(100)), 1000);
    await hold(400, { idempotencyKey: 'job' });
    const next = deploy(pools);
    expect([await next.settleCharge('job', 200, ann), await left(ann, next)]).toEqual(['settled', expected]);
  });

  test('a value whose holds do not add up is damaged, and nothing is written over it', async () => {
    const { hold, stored, overwrite } = await setUp([day(100)]);
    await hold(40);
    const broken = (await stored('a')).replace('(w40000', '(w50000');
    await overwrite('a', broken);
    expect([(await hold(1)).code, await stored('a')]).toEqual(['CHARGE_UNAVAILABLE', broken]);
  });

  test('a step that would leave a bucket unsound fails, and writes none of its buckets', async () => {
    const { consumeCharge, stored, overwrite, events } = await setUp([day(100), { ...hourly, id: 'b' }]);
    const job = await consumeCharge({ a: 40, b: 40 }, { ...ann, hold: '1h' });
    await overwrite('a', (await stored('a')).replace(/#(\d+),40000,/, '#$1,30000,'));
    const before = [await stored('a'), await stored('b')];
    await job.refund();
    expect([await stored('a'), await stored('b')]).toEqual(before);
    expect(String(events.find(({ type }) => type === 'store-error').cause)).toMatch(/holds would not add up/);
  });

  test.each(['(Z1/2/3)', '(z1/2)'])('a value with the unknown note %s is refused', async (note) => {
    const { hold, stored, overwrite } = await setUp([day(100)]);
    await hold(1, { hold: undefined });
    await overwrite('a', (await stored('a')) + note);
    expect((await hold(1)).code).toBe('CHARGE_UNAVAILABLE');
  });
});

test('a token bucket in memory that is full again keeps its open hold', async () => {
  const clock = manualClock();
  const charges = createChargeSystem({ pools: [hourly], clock, store: memoryStore() });
  const job = await charges.consumeCharge({ a: 100 }, { ...ann, hold: '1d' });
  clock.advance('2h');
  for (const subject of times(20)) await charges.consumeCharge({ a: 1 }, { subject });
  await charges.consumeCharge({ a: 60 }, ann);
  await job.refund();
  expect((await charges.getChargeState('a', ann)).current).toBe(40);
});

test.each([
  ['had landed', true],
  ['had not', false],
])('a refund that %s, and is sent again after its hold has lapsed, counts once', async (_, lands) => {
  const [clock, inner, warnings] = [manualClock(), mapStore(), []];
  let onSettle;
  const store = { apply: (step) => (onSettle ? onSettle(step) : inner.apply(step)) };
  const charges = createChargeSystem({
    pools: [credits],
    clock,
    store,
    warn: (text) => warnings.push(text),
  });
  await charges.grantCharge('credits', 1001, ann);
  const job = await charges.consumeCharge({ credits: 400 }, { ...ann, hold: '1m' });
  onSettle = async (step) => {
    onSettle = undefined;
    if (lands) inner.apply(step);
    else step.run(step.keys.map((key) => inner.values.get(key)));
    clock.advance('1m');
    await charges.consumeCharge('credits', ann);
    throw new Error('The reply was lost.');
  };
  await job.refund();
  await charges.drain();
  expect([(await charges.getChargeState('credits', ann)).current, warnings.at(-1)]).toEqual([
    1000,
    expect.stringMatching(/The store failed/),
  ]);
});

test('a settlement that may have landed is sent again while its hold is open', async () => {
  const inner = mapStore();
  let failures = 0;
  function apply(step) {
    if (failures-- <= 0) return inner.apply(step);
    step.run(step.keys.map((key) => inner.values.get(key)));
    throw new Error('The write was lost.');
  }
  const charges = createChargeSystem({ pools: [credits], store: { apply }, warn: false });
  await charges.grantCharge('credits', 1000, ann);
  const job = await charges.consumeCharge({ credits: 400 }, { ...ann, hold: '1h' });
  failures = 2;
  await job.settle(130);
  await charges.drain();
  expect(await charges.getChargeState('credits', ann)).toMatchObject({ current: 870 });
});
