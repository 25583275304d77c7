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

test('charged and settled events carry the states after them, those of unchanged buckets too', async () => {
  const { consumeCharge, events } = setUp();
  await (await consumeCharge({ ai: 4, budget: 7 }, ann)).settle({ ai: 1 });
  expect(events.map(({ pools }) => pools.map(({ current }) => current))).toEqual([
    [6, 93],
    [9, 93],
  ]);
});

test('onAudit hears each grant, top-off and override once, and no repeat or failure', async () => {
  const heard = [];
  const team = { id: 'team', per: 'team', algorithm: 'balance' };
  const { grantCharge, topOff, overrideLimit, clock, store } = setUp({
    pools: [...pools, team],
    onAudit: (event) => heard.push(event),
  });
  for (const _ of [1, 2])
    await grantCharge('team', 5, { ...ann, subjects: { team: 'red' }, idempotencyKey: 'pack' });
  await topOff('budget', ann);
  await overrideLimit('ai', { maxCharges: Infinity, until: new Date(clock() + 5) }, ann);
  await overrideLimit('ai', null, ann);
  store.down = true;
  await expect(topOff('ai', ann)).rejects.toThrow();
  const at = clock();
  expect(heard).toEqual([
    { type: 'grant', poolId: 'team', subject: 'red', amount: 5, idempotencyKey: 'pack', at },
    { type: 'topOff', poolId: 'budget', subject: undefined, at },
    { type: 'override', poolId: 'ai', subject: 'ann', override: { maxCharges: Infinity, until: at + 5 }, at },
    { type: 'override', poolId: 'ai', subject: 'ann', override: null, at },
  ]);
});

test('what lands after its deadline and stays is heard of; what is taken back is not', async () => {
  const [heard, work] = [[], []];
  const { consumeCharge, grantCharge, store, events } = setUp({
    timeoutMs: 5,
    onAudit: (event) => heard.push(event),
    waitUntil: (promise) => work.push(promise),
  });
  const receipt = await consumeCharge('ai', { ...ann, cost: 5 });
  let answer;
  store.held = new Promise((resolve) => (answer = resolve));
  await Promise.allSettled([
    receipt.settle(1),
    grantCharge('ai', 1, ann),
    grantCharge('ai', 2, { ...ann, idempotencyKey: 'pack' }),
  ]);
  answer();
  await Promise.all(work);
  expect([heard, events.filter(({ type }) => type === 'settled')]).toMatchObject([
    [{ amount: 2 }],
    [{ actual: { ai: 1 } }],
  ]);
});

test('an override clears the deny cache', async () => {
  const { consumeCharge, overrideLimit } = setUp({ denyCacheMs: 60_000 });
  await overrideLimit('ai', { maxCharges: 0 }, ann);
  expect((await consumeCharge('ai', ann)).reason).toBe('blocked');
  await overrideLimit('ai', null, ann);
  expect((await consumeCharge('ai', ann)).ok).toBe(true);
});
