import { expect, test, vi } from 'vitest';
import { ann, pools, setUp } from '../../test/watchedSystem.ts';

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
