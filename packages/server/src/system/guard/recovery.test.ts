import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { mapStore } from '../../../test/mapStore.ts';
import { createChargeSystem, memoryStore } from '../../index.ts';
import { trackUsage } from '../../monitoring/usage/index.ts';
import { storeOf } from '../../stores/engine/builtInStore.ts';
import { manualClock } from '../../testing/index.ts';

beforeEach(() => vi.useFakeTimers());
afterEach(() => vi.useRealTimers());

const pass = (ms) => vi.advanceTimersByTimeAsync(ms);
const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const fail = () => Promise.reject(new Error('down'));
const pools = [
  { id: 'credits', algorithm: 'balance' },
  { id: 'slots', algorithm: 'concurrency', maxCharges: 1 },
];

/** 1,000 credits on a store of one's own, whose steps go to `store.fault` while that is set. */
async function setUp(inner = mapStore(), options = {}) {
  const [events, warnings] = [[], []];
  const store = {
    calls: 0,
    async apply(step) {
      store.calls++;
      return store.fault ? store.fault(step, inner) : inner.apply(step);
    },
  };
  const config = { pools, clock: manualClock(), warn: (text) => warnings.push(text) };
  const charges = createChargeSystem({
    ...config,
    store,
    onEvent: (event) => events.push(event),
    ...options,
  });
  await charges.grantCharge('credits', 1000);
  const direct = createChargeSystem({ ...config, store: inner });
  return {
    charges,
    store,
    direct,
    left: async (id = 'credits') => (await direct.getChargeState(id)).current,
    settled: () => events.filter(({ type }) => type === 'settled').length,
    dropped: () => warnings.filter((text) => text.includes('A settlement was dropped')),
  };
}

const landThenFail = (step, inner) => inner.apply(step) && fail();
const writeFails = (step, inner) => step.run(step.keys.map((key) => inner.values.get(key))) && fail();

describe.each([
  ["a store of one's own", mapStore],
  ['a wrapped memory store', memoryStore],
])('on %s', (_, createStore) => {
  test.each([
    ['throws', fail],
    ['hangs', () => new Promise(() => {})],
    [
      'times itself out, and runs the step later',
      (step, inner) => Promise.race([sleep(700).then(() => inner.apply(step)), sleep(100).then(fail)]),
    ],
    ['answers late', (step, inner) => sleep(3000).then(() => inner.apply(step))],
    ['answers very late', (step, inner) => sleep(8000).then(() => inner.apply(step))],
  ])('a refund counts once if the store %s', async (_, fault) => {
    const { charges, store, left, settled, dropped } = await setUp(createStore());
    const paid = await charges.consumeCharge({ credits: 400 });
    store.fault = fault;
    void paid.refund();
    await pass(1000);
    store.fault = undefined;
    await paid.refund();
    await pass(20_000);
    expect([await left(), settled(), dropped(), vi.getTimerCount()]).toEqual([1000, 1, [], 0]);
  });

  test.each([undefined, 'job'])(
    'one that lands before a throw counts once (key: %s)',
    async (idempotencyKey) => {
      const { charges, store, left } = await setUp(createStore());
      const paid = await charges.consumeCharge({ credits: 400 }, { idempotencyKey });
      store.fault = landThenFail;
      await paid.refund();
      await pass(1000);
      store.fault = undefined;
      await pass(10_000);
      expect([await left(), await charges.drain()]).toEqual([1000, { owed: 0 }]);
    },
  );
});

describe('a settlement that may have landed', () => {
  async function afterFailure(costs, options, meanwhile?) {
    const system = await setUp();
    const paid = await system.charges.consumeCharge(costs, options);
    system.store.fault = writeFails;
    await (costs.slots ? paid.release() : paid.refund());
    system.store.fault = undefined;
    await meanwhile?.(system);
    await pass(10_000);
    return system;
  }

  test('is sent again, once the store has said that it did not', async () => {
    const { left, settled, dropped } = await afterFailure({ credits: 400 });
    expect([await left(), settled(), dropped()]).toEqual([1000, 1, []]);
  });

  test('ends a key that is still open', async () => {
    const { left, settled, dropped } = await afterFailure({ credits: 400 }, { idempotencyKey: 'job' });
    expect([await left(), settled(), dropped()]).toEqual([1000, 1, []]);
  });

  test('leaves a retry of its key alone', async () => {
    const job = { idempotencyKey: 'job' };
    const { left, settled, dropped } = await afterFailure({ credits: 400 }, job, async ({ direct }) => {
      await direct.settleCharge('job', 0);
      await direct.consumeCharge({ credits: 400 }, job);
    });
    expect([await left(), settled(), dropped().length]).toEqual([600, 0, 0]);
  });

  test('frees its slot', async () => {
    expect(await (await afterFailure({ slots: 1 })).left('slots')).toBe(1);
  });
});

test.each([
  ['charge', (charges) => charges.consumeCharge({ credits: 400 })],
  ['grant', (charges) => charges.grantCharge('credits', 400).catch((error) => error)],
  ['revocation', (charges) => charges.revokeCharge('credits', 400).catch((error) => error)],
])('a %s with no key, whose reply was lost, is undone', async (_, call) => {
  const { charges, store, left } = await setUp();
  store.fault = landThenFail;
  expect((await call(charges)).code).toBe('CHARGE_UNAVAILABLE');
  expect(await left()).not.toBe(1000);
  store.fault = undefined;
  await pass(10_000);
  expect(await left()).toBe(1000);
});

test('a write that is still on its way cannot land after its settlement was sent again', async () => {
  const { charges, store, left } = await setUp();
  const paid = await charges.consumeCharge({ credits: 400 });
  let delayed;
  store.fault = (step, inner) => {
    const seen = step.keys.map((key) => inner.values.get(key));
    const { writes } = step.run(seen);
    delayed = () => step.keys.every((key, i) => inner.values.get(key) === seen[i]) && writes;
    return fail();
  };
  await paid.refund();
  store.fault = undefined;
  await pass(10_000);
  // The balance is as the first write saw it again, so only the marker tells that it is too late.
  await charges.consumeCharge({ credits: 400 });
  expect([await left(), delayed()]).toEqual([600, false]);
});

test('a wrapper that tries a step again counts it once', async () => {
  const { charges, store, left } = await setUp(memoryStore());
  store.fault = (step, inner) => inner.apply(step) && inner.apply(step);
  await (await charges.consumeCharge({ credits: 400 })).settle(100);
  await charges.grantCharge('credits', 5);
  expect(await left()).toBe(905);
});

test('a charge that a wrapper passes on after it has thrown is not taken', async () => {
  const { charges, store, left } = await setUp(memoryStore());
  store.fault = (step, inner) =>
    Promise.race([sleep(300).then(() => inner.apply(step)), sleep(50).then(fail)]);
  const refusal = charges.consumeCharge({ credits: 400 });
  await pass(10_000);
  expect([(await refusal).code, await left()]).toEqual(['CHARGE_UNAVAILABLE', 1000]);
});

test("an owner's change to a limit is audited if its reply was lost", async () => {
  const onAudit = vi.fn();
  const { charges, store } = await setUp(mapStore(), { onAudit });
  store.fault = landThenFail;
  await expect(charges.overrideLimit('slots', { blocked: true })).rejects.toThrow('unavailable');
  store.fault = undefined;
  await pass(1000);
  expect(onAudit.mock.calls.map(([{ type }]) => type)).toEqual(['grant', 'block']);
});

test('a keyed charge that has failed, and stays for its repeat, is reported and counted', async () => {
  const { charges, store, direct } = await setUp();
  const [usage, others] = [trackUsage(charges), trackUsage(direct)];
  store.fault = landThenFail;
  await charges.consumeCharge({ credits: 80 }, { idempotencyKey: 'job' });
  store.fault = undefined;
  await (await direct.consumeCharge({ credits: 80 }, { idempotencyKey: 'job' })).settle(60);
  await pass(1000);
  await others.flush();
  expect(await usage.report('credits')).toMatchObject({ spent: 60, charges: 1 });
});

test('a wrapper that mirrors its steps to a second store, which fails, does not refund twice', async () => {
  const { charges, store, left } = await setUp(memoryStore());
  const paid = await charges.consumeCharge({ credits: 400 });
  const mirror = storeOf({ submit: (step) => step.follow(fail()) });
  store.fault = (step, inner) => inner.apply(step) && mirror.apply(step);
  await paid.refund();
  await pass(10_000);
  expect(await left()).toBe(1000);
});

test('a wrapper with a run of its own leaves it known that a refund did not land', async () => {
  const { charges, store, left } = await setUp();
  const paid = await charges.consumeCharge({ credits: 400 });
  const away = storeOf({ submit: (step) => step.follow(fail()) });
  store.fault = (step) => away.apply({ ...step, run: (values) => step.run(values) });
  await paid.refund();
  store.fault = undefined;
  await pass(10_000);
  expect(await left()).toBe(1000);
});

test('a charge that lands late is given back, even through an outage', async () => {
  const { charges, store, left } = await setUp();
  store.fault = async (step, inner) => {
    store.fault = fail;
    await sleep(1500);
    return inner.apply(step);
  };
  const refusal = charges.consumeCharge({ credits: 400 });
  await pass(60_000);
  expect([(await refusal).code, await left()]).toEqual(['CHARGE_UNAVAILABLE', 600]);
  store.fault = undefined;
  await pass(2000);
  expect(await left()).toBe(1000);
});

test('an outage is probed gently, and what has waited for five minutes is dropped', async () => {
  const { charges, store, left, dropped } = await setUp();
  const receipts = await Promise.all(Array.from({ length: 200 }, () => charges.consumeCharge('credits')));
  store.fault = fail;
  await Promise.all(receipts.slice(0, 50).map((paid) => paid.refund()));
  await pass(200_000);
  await Promise.all(receipts.slice(50).map((paid) => paid.refund()));
  store.calls = 0;
  await pass(104_000);
  expect([store.calls <= 53, dropped().length]).toEqual([true, 1]);
  store.fault = undefined;
  await pass(2000);
  expect([await left(), vi.getTimerCount()]).toEqual([950, 0]);
});

test('the queue does not keep the process alive', async () => {
  vi.useRealTimers();
  const { charges, store } = await setUp();
  const paid = await charges.consumeCharge('credits');
  const timers = () => process.getActiveResourcesInfo().filter((name) => name === 'Timeout').length;
  const idle = timers();
  store.fault = fail;
  await paid.refund();
  expect(timers()).toBe(idle);
  store.fault = undefined;
  expect(await charges.drain()).toEqual({ owed: 0 });
});

describe('drain', () => {
  const slowly = (step, inner) => sleep(300).then(() => inner.apply(step));
  const drainFor = async (charges, ms, options?) =>
    (await Promise.all([charges.drain(options), pass(ms)]))[0];

  test('waits for settlements in flight, by receipt and by key, and for their usage', async () => {
    const { charges, store, left, direct } = await setUp();
    trackUsage(charges);
    const paid = await charges.consumeCharge({ credits: 400 });
    await charges.consumeCharge({ credits: 100 }, { idempotencyKey: 'job' });
    store.fault = slowly;
    void paid.settle(30);
    void charges.settleCharge('job', 5);
    const after = charges
      .drain()
      .then(async (result) => [result, await left(), (await trackUsage(direct).report('credits')).spent]);
    await pass(5000);
    expect(await after).toEqual([{ owed: 0 }, 965, 35]);
  });

  test('counts what did not make it, which stays owed, and the system works on', async () => {
    const { charges, store, left } = await setUp();
    const receipts = await Promise.all([100, 200].map((credits) => charges.consumeCharge({ credits })));
    store.fault = fail;
    await Promise.all(receipts.map((paid) => paid.refund()));
    expect(await drainFor(charges, 2000, { timeout: '2s' })).toEqual({ owed: 2 });
    store.fault = undefined;
    expect([await drainFor(charges, 0, { timeout: 10 }), await left()]).toEqual([{ owed: 0 }, 1000]);
    expect((await charges.consumeCharge('credits')).ok).toBe(true);
  });

  test('is not held up by calls that begin after it', async () => {
    const { charges, store } = await setUp();
    const receipts = await Promise.all(Array.from({ length: 50 }, () => charges.consumeCharge('credits')));
    store.fault = slowly;
    for (const [i, paid] of receipts.entries()) setTimeout(paid.refund, i * 100);
    await pass(50);
    expect(await drainFor(charges, 400, { timeout: '1s' })).toEqual({ owed: 0 });
  });

  test.each([{ timeout: 'soon' }, { timeout: -1 }, { timeoutMs: 5 }, '10s'])(
    'refuses %j',
    async (options) => {
      await expect((await setUp()).charges.drain(options)).rejects.toThrow(/^drain: /);
    },
  );
});
