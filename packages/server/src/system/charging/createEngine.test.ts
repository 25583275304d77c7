import { afterEach, describe, expect, test, vi } from 'vitest';
import { createChargeSystem, memoryStore } from '../../index.ts';
import { manualClock } from '../../testing/index.ts';

const pools = [
  {
    id: 'ai',
    label: 'AI',
    group: 'Models',
    maxCharges: 10,
    rechargeInterval: '1m',
    tiers: { pro: { maxCharges: 50 } },
  },
  { id: 'budget', scope: 'global', maxCharges: 100, rechargeIntervalHours: 0.5 },
];
const ann = { subject: 'ann' };

/** A system on a store that counts its calls, and fails or holds them on request. */
function setUp(options) {
  const clock = manualClock();
  const events = [];
  const memory = memoryStore();
  const store = {
    calls: 0,
    apply(step) {
      store.calls++;
      if (store.down) throw new Error('connect ECONNREFUSED secret-host');
      const outcome = memory.apply(step);
      return store.held ? store.held.then(() => outcome) : outcome;
    },
  };
  const charges = createChargeSystem({
    pools,
    clock,
    store,
    warn: false,
    onEvent: (event) => events.push(event),
    ...options,
  });
  return {
    ...charges,
    clock,
    events,
    store,
    current: async (caller) => (await charges.getChargeState('ai', caller)).current,
  };
}

afterEach(() => vi.useRealTimers());

test('results have the shapes of the contract', async () => {
  const { consumeCharge, getChargeStatus, checkCharges, clock } = setUp();
  const state = {
    ...{ id: 'ai', label: 'AI', group: 'Models', current: 0, max: 10 },
    ...{ rechargeAmount: 1, rechargeIntervalMs: 60_000, rechargeIntervalHours: 1 / 60 },
    ...{ nextRechargeAt: clock() + 60_000, fullAt: clock() + 600_000 },
  };
  expect((await consumeCharge('ai', { ...ann, cost: 10 })).pools).toEqual([state]);
  expect(await consumeCharge('ai', ann)).toEqual({
    ...{ ok: false, code: 'OUT_OF_CHARGE', poolId: 'ai', label: 'AI' },
    ...{ cost: 1, remaining: 0, max: 10, retryAfterMs: 60_000 },
  });
  expect(await getChargeStatus(ann)).toEqual({
    now: clock(),
    pools: [state, expect.objectContaining({ label: 'budget', group: '' })],
  });
  expect(await checkCharges(['budget', 'ai', 'ai'], ann)).toEqual({
    ok: false,
    pools: [
      { id: 'budget', available: true },
      { id: 'ai', available: false },
    ],
  });
});

test("callers without a subject share a bucket, and 7 is '7'", async () => {
  const { consumeCharge, current } = setUp();
  for (const subject of [undefined, null, '', 7, '7', 0]) await consumeCharge('ai', { subject });
  expect([await current(), await current({ subject: 7 }), await current({ subject: '0' })]).toEqual([
    7, 8, 9,
  ]);
});

describe.each(['deny', 'allow', memoryStore()])('under the policy %#', (onStoreError) => {
  test.each([
    ...[-1, NaN, Infinity, '2', null].map((cost) => [
      ['ai', { cost }],
      /Pool "ai": cost must be a finite number/,
    ]),
    [[{ ai: 1, budget: -1 }], /Pool "budget": cost/],
    [[{ ai: undefined }], /Pool "ai": cost/],
    [['al'], /Unknown pool "al"/],
    [[{ ai: 1, toString: 1 }], /Unknown pool "toString"/],
    [[['ai']], /Expected a pool id/],
    [[{ ai: 1 }, { cost: 2 }], /not both/],
    [['ai', 'ann'], /Expected a caller/],
    [['ai', { subject: { id: 1 } }], /subject must be text/],
    [['ai', { subject: NaN }], /subject must be text/],
    [['ai', { limits: { ai: { maxCharges: -1 } } }], /Pool "ai", limits: maxCharges/],
    [['ai', { limits: { al: { maxCharges: 1 } } }], /Unknown pool "al"/],
  ])('%j throws and reaches no store', async (args, message) => {
    const { consumeCharge, store } = setUp({ onStoreError });
    await expect(consumeCharge(...args)).rejects.toThrow(message);
    expect(store.calls).toBe(0);
  });
});

test('a bad settlement or grant throws, and the receipt can still be settled', async () => {
  const { consumeCharge, grantCharge, current } = setUp();
  const { settle, refund } = await consumeCharge('ai', { cost: 5 });
  await expect(settle(NaN)).rejects.toThrow('actual cost');
  await expect(settle({ budget: 1 })).rejects.toThrow('not part of this charge');
  await expect(grantCharge('ai', -1)).rejects.toThrow('a grant must be');
  await expect(grantCharge('ai', 1e13)).rejects.toThrow('at most');
  await Promise.all([settle(2), refund()]);
  expect(await current()).toBe(8);
});

test('the clock may give a Date, but not nonsense', async () => {
  expect((await setUp({ clock: () => new Date(5000) }).getChargeStatus()).now).toBe(5000);
  await expect(setUp({ clock: () => NaN }).consumeCharge('ai')).rejects.toThrow('clock must return');
});

test('devBypass charges nothing, and reads still work', async () => {
  const store = memoryStore();
  await setUp({ store }).consumeCharge('ai', { cost: 10 });
  const { consumeCharge, current } = setUp({ store, devBypass: true });
  await (await consumeCharge('ai', { cost: 99 })).refund();
  expect(await current()).toBe(0);
});

test('events tell of charges, settlements, refusals, dry runs and failures', async () => {
  const { consumeCharge, events, store } = setUp({ pools: [pools[0], { ...pools[1], dryRun: true }] });
  await (await consumeCharge('ai', { ...ann, cost: 4 })).settle(9);
  await consumeCharge('ai', { ...ann, cost: 2 });
  expect((await consumeCharge('budget', { cost: 101 })).ok).toBe(true);
  store.down = true;
  expect((await consumeCharge('budget')).ok).toBe(true);
  expect(events).toMatchObject([
    { type: 'charged', subject: 'ann', costs: { ai: 4 }, storeMs: expect.any(Number) },
    { type: 'settled', costs: { ai: 4 }, actual: { ai: 9 } },
    { type: 'refused', dryRun: false, error: { code: 'OUT_OF_CHARGE' } },
    { type: 'refused', dryRun: true, error: { code: 'COST_TOO_HIGH' } },
    { type: 'store-error', operation: 'charge', poolIds: ['budget'], cause: expect.any(Error) },
  ]);
});

test.each([
  () => Promise.reject(new Error('boom')),
  () => {
    throw new Error('boom');
  },
])('a listener that fails harms no request, and is logged once', async (onEvent) => {
  const warn = vi.fn();
  const { consumeCharge } = setUp({ onEvent, warn });
  expect([(await consumeCharge('ai')).ok, (await consumeCharge('ai')).ok]).toEqual([true, true]);
  expect(warn.mock.calls).toEqual([[expect.stringContaining('boom')]]);
});

test('with the store down, charges are refused, a cost of 0 is not, and no cause is shown', async () => {
  const { consumeCharge, getChargeState, topOff, store } = setUp();
  const paid = await consumeCharge('ai');
  store.down = true;
  expect(await consumeCharge('ai')).toEqual({ ok: false, code: 'CHARGE_UNAVAILABLE', retryAfterMs: 1000 });
  expect((await consumeCharge('ai', { cost: 0 })).ok).toBe(true);
  await expect(paid.refund()).resolves.toBeUndefined();
  for (const call of [getChargeState('ai'), topOff('ai')]) {
    const error = await call.catch((thrown) => thrown);
    expect([error.code, error.cause, /secret/.test(error.stack)]).toEqual([
      'CHARGE_UNAVAILABLE',
      undefined,
      false,
    ]);
  }
});

test('whatever the fallback store answers is timed too', async () => {
  const { consumeCharge, events, store } = setUp({ onStoreError: memoryStore() });
  store.down = true;
  await (await consumeCharge('ai', { cost: 10 })).settle(9);
  await consumeCharge('ai', { cost: 2 });
  expect(events.map(({ type, storeMs }) => [type, typeof storeMs])).toEqual(
    ['store-error', 'charged', 'settled', 'store-error', 'refused'].map((type) => [type, 'number']),
  );
});

test('a store that forgets to return the outcome fails closed', async () => {
  const { consumeCharge, events } = setUp({ store: { apply: async () => ({ ok: true }) } });
  expect((await consumeCharge('ai')).code).toBe('CHARGE_UNAVAILABLE');
  expect(events[0].cause.message).toContain('step.run()');
});

test('each call has its own deadline; then calls fail fast, with one trial at a time, until an answer comes', async () => {
  vi.useFakeTimers();
  const { consumeCharge, store, current } = setUp({ timeoutMs: 100 });
  let release;
  store.held = new Promise((resolve) => (release = resolve));
  const start = performance.now();
  const answeredAt = [];
  for (let i = 0; i < 3; i++) {
    consumeCharge('ai').then(() => answeredAt.push(performance.now() - start));
    await vi.advanceTimersByTimeAsync(30);
  }
  await vi.advanceTimersByTimeAsync(70);
  expect(answeredAt).toEqual([100, 130, 160]);

  expect([(await consumeCharge('ai')).code, store.calls]).toEqual(['CHARGE_UNAVAILABLE', 3]);
  await vi.advanceTimersByTimeAsync(500);
  const trial = consumeCharge('ai');
  expect([(await consumeCharge('ai')).code, store.calls]).toEqual(['CHARGE_UNAVAILABLE', 4]);
  release();
  expect((await trial).ok).toBe(true);
  await vi.advanceTimersByTimeAsync(100);
  expect(await current()).toBe(9);
});

test('a deadline keeps the process alive only while a call is waiting', async () => {
  const { consumeCharge, store } = setUp();
  store.held = Promise.resolve();
  const timers = () => process.getActiveResourcesInfo().filter((name) => name === 'Timeout').length;
  const idle = timers();
  for (let i = 0; i < 2; i++) {
    const call = consumeCharge('ai');
    expect(timers()).toBe(idle + 1);
    await call;
    expect(timers()).toBe(idle);
  }
});

describe('waitForCharge', () => {
  async function emptied() {
    vi.useFakeTimers();
    const system = setUp({ clock: Date.now });
    await system.consumeCharge('ai', { cost: 10 });
    return system;
  }

  test('waits exactly as long as it must, also when a rival takes the first recharge', async () => {
    const { waitForCharge } = await emptied();
    const start = Date.now();
    const waits = [1, 1].map((cost) =>
      waitForCharge('ai', { cost, timeout: '2m' }).then(({ ok }) => [ok, Date.now() - start]),
    );
    await vi.runAllTimersAsync();
    expect(await Promise.all(waits)).toEqual([
      [true, 60_000],
      [true, 120_000],
    ]);
  });

  test('gives up at once if the wait is too long or cannot help', async () => {
    const { waitForCharge } = await emptied();
    expect((await waitForCharge('ai', { timeout: 59_999 })).code).toBe('OUT_OF_CHARGE');
    expect((await waitForCharge({ ai: 11 })).code).toBe('COST_TOO_HIGH');
    await expect(waitForCharge('ai', { timeout: 'soon' })).rejects.toThrow('timeout must be');
  });

  test('an abort ends the wait, and gives back a charge that was under way', async () => {
    const { waitForCharge, current } = await emptied();
    for (const [caller, delay] of [
      [{}, 5],
      [ann, undefined],
    ]) {
      const controller = new AbortController();
      const waiting = expect(waitForCharge('ai', { ...caller, signal: controller.signal })).rejects.toBe(
        'stop',
      );
      if (delay) await vi.advanceTimersByTimeAsync(delay);
      controller.abort('stop');
      await waiting;
    }
    expect([await current(ann), vi.getTimerCount()]).toEqual([10, 0]);
  });
});

describe('denyCacheMs', () => {
  async function refusedOnce() {
    const system = setUp({ denyCacheMs: 5000 });
    const receipt = await system.consumeCharge('ai', { ...ann, cost: 8 });
    const expensive = () => system.consumeCharge('ai', { ...ann, cost: 3 });
    await expensive();
    system.store.calls = 0;
    return { ...system, receipt, expensive };
  }

  test('repeats a refusal with the exact wait, for that long at most', async () => {
    const { expensive, store, clock } = await refusedOnce();
    clock.advance(4999);
    expect([(await expensive()).retryAfterMs, store.calls]).toEqual([55_001, 0]);
    clock.advance(1);
    expect([(await expensive()).retryAfterMs, store.calls]).toEqual([55_000, 1]);
  });

  test('never blocks a cheaper call, a higher tier or another subject', async () => {
    const { consumeCharge, expensive } = await refusedOnce();
    expect((await consumeCharge('ai', { ...ann, cost: 2 })).ok).toBe(true);
    expect((await expensive()).retryAfterMs).toBe(180_000);
    expect((await consumeCharge('ai', { ...ann, tier: 'pro', cost: 3 })).ok).toBe(true);
    expect((await consumeCharge('ai', { subject: 'bob', cost: 3 })).ok).toBe(true);
  });

  test.each([
    ['a top-off', ({ topOff }) => topOff('ai', ann)],
    ['a grant', ({ grantCharge }) => grantCharge('ai', 1, ann)],
    ['a refund', ({ receipt }) => receipt.refund()],
  ])('%s clears it', async (_, credit) => {
    const system = await refusedOnce();
    await credit(system);
    expect((await system.expensive()).ok).toBe(true);
  });

  test('a refusal that was on its way during a top-off is not remembered', async () => {
    const { expensive, store, clock, topOff } = await refusedOnce();
    clock.advance(5000);
    let release;
    store.held = new Promise((resolve) => (release = resolve));
    const slow = expensive();
    store.held = undefined;
    await topOff('ai', ann);
    release();
    expect([(await slow).ok, (await expensive()).ok]).toEqual([false, true]);
  });

  test('a late charge that is taken back clears it', async () => {
    vi.useFakeTimers();
    const { consumeCharge, store } = setUp({ denyCacheMs: 5000, timeoutMs: 100 });
    let release;
    store.held = new Promise((resolve) => (release = resolve));
    const late = consumeCharge('ai', { cost: 10 });
    store.held = undefined;
    await vi.advanceTimersByTimeAsync(100);
    expect([(await late).code, (await consumeCharge('ai')).code]).toEqual([
      'CHARGE_UNAVAILABLE',
      'OUT_OF_CHARGE',
    ]);
    release();
    await vi.advanceTimersByTimeAsync(0);
    expect((await consumeCharge('ai')).ok).toBe(true);
  });

  test.each([
    ['a top-off', ({ topOff }) => topOff('ai', ann).catch(() => {})],
    ['a refund', ({ receipt }) => receipt.refund()],
  ])('%s that lands after its deadline clears it', async (_, credit) => {
    vi.useFakeTimers();
    const system = await refusedOnce();
    const { store, expensive } = system;
    const { apply } = store;
    let land;
    store.apply = (step) => new Promise((resolve) => (land = () => resolve(apply(step))));
    const slow = credit(system);
    store.apply = apply;
    await vi.advanceTimersByTimeAsync(1000);
    await slow;
    expect((await expensive()).ok).toBe(false);
    land();
    await vi.advanceTimersByTimeAsync(0);
    expect((await expensive()).ok).toBe(true);
  });

  test('is bounded', async () => {
    const { consumeCharge, expensive, store } = await refusedOnce();
    for (let subject = 0; subject < 10_000; subject++) await consumeCharge('ai', { subject, cost: 11 });
    await expensive();
    expect(store.calls).toBe(10_001);
  });
});
