import { afterEach, describe, expect, test, vi } from 'vitest';
import { ann, setUp } from '../../../test/watchedSystem.ts';

afterEach(() => vi.useRealTimers());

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
