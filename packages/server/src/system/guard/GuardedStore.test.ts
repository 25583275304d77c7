import { AsyncLocalStorage } from 'node:async_hooks';
import { afterEach, expect, test, vi } from 'vitest';
import { setUp } from '../../../test/watchedSystem.ts';
import { createChargeSystem, memoryStore } from '../../index.ts';
import { builtIn, storeOf } from '../../stores/engine/builtInStore.ts';

afterEach(() => vi.useRealTimers());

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

test('background work goes to the waitUntil of its own request, though requests share a trip', async () => {
  const [request, handed, memory, steps] = [new AsyncLocalStorage(), [], memoryStore(), []];
  const run = (step) => step.resolve(builtIn(memory).submit(step));
  const submit = (step) => void (steps.push(step) === 1 && setImmediate(() => steps.map(run)));
  const charges = createChargeSystem({
    pools: [{ id: 'a', maxCharges: 5, rechargeInterval: '1h' }],
    store: storeOf({ submit }),
    onEvent: async () => {},
    waitUntil: () => handed.push(request.getStore()),
  });
  await Promise.all(['first', 'second'].map((name) => request.run(name, () => charges.consumeCharge('a'))));
  expect(handed).toEqual(['first', 'second']);
});
