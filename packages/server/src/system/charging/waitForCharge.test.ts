import { afterEach, describe, expect, test, vi } from 'vitest';
import { ann, setUp } from '../../../test/watchedSystem.ts';

afterEach(() => vi.useRealTimers());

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

  test.each([
    ['one bucket', () => [{ ai: 1 }, {}]],
    ['a global pool beside their own', (subject) => [{ ai: 1, budget: 1 }, { subject }]],
  ])('500 waiters on %s go in order, with calls that grow linearly', async (_, argumentsFor) => {
    const { waitForCharge, consumeCharge, store } = await emptied();
    await consumeCharge({ budget: 100 });
    const order = [];
    for (let i = 0; i < 500; i++) waitForCharge(...argumentsFor(i)).then(() => order.push(i));
    await vi.runAllTimersAsync();
    expect([order, store.calls < 1600]).toEqual([[...Array(500).keys()], true]);
  });

  test('a cheap call does not overtake a dear one, and gives up at once if that one will outlast it', async () => {
    const { waitForCharge } = await emptied();
    const start = Date.now();
    const waits = [{ cost: 5 }, { cost: 1 }, { cost: 1, timeout: '2m' }].map((options) =>
      waitForCharge('ai', options).then(({ ok }) => [ok, (Date.now() - start) / 60_000]),
    );
    await vi.runAllTimersAsync();
    expect(await Promise.all(waits)).toEqual([
      [true, 5],
      [true, 6],
      [false, 0],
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
