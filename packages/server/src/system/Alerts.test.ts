import { expect, test } from 'vitest';
import { createChargeSystem, memoryStore } from '../index.ts';
import { manualClock } from '../testing/index.ts';

const HOUR = 3_600_000;
const ann = { subject: 'ann', subjects: { team: 'red' } };

/** Two systems on one store, as two processes would be. */
function setUp(pool, wrap = (store) => store) {
  const [clock, store, alerts, work] = [manualClock(), wrap(memoryStore()), [], []];
  clock.set(Date.UTC(2030, 0, 1));
  const create = () =>
    createChargeSystem({
      ...{ clock, store, warn: false },
      pools: [{ id: 'ai', maxCharges: 10, alertAt: [1, 0.8], ...pool }],
      onAlert: (alert) => alerts.push(alert),
      waitUntil: (promise) => work.push(promise),
    });
  const systems = [create(), create()];
  return {
    clock,
    alerts,
    spend: (cost, which = 0) => systems[which].consumeCharge('ai', { ...ann, cost }),
    heard: () => Promise.all(work).then(() => alerts.map(({ threshold }) => threshold)),
  };
}

test.each([
  [{ rechargeInterval: '1h' }, 10],
  [{ algorithm: 'fixed-window', window: '6h' }, 6],
  [{ algorithm: 'sliding-window', window: '6h' }, 6],
  [{ algorithm: 'calendar', period: 'day' }, 24],
])('%o alerts once in %i hours, however often its use crosses the line', async (pool, hours) => {
  const { spend, heard, clock } = setUp(pool);
  await (await spend(7.999)).refund();
  expect(await heard()).toEqual([]);
  for (const which of [0, 1, 0, 1]) await (await spend(8, which)).refund();
  expect(await heard()).toEqual([0.8]);
  clock.advance(hours * HOUR - 1);
  await (await spend(8, 1)).refund();
  expect(await heard()).toEqual([0.8]);
  clock.advance(1);
  await (await spend(1, 1)).settle(12);
  expect(await heard()).toEqual([0.8, 0.8, 1]);
});

test.each([
  [{}, 'ann'],
  [{ per: 'team' }, 'red'],
  [{ scope: 'global' }, undefined],
])('with %o the alert is about %s', async (pool, subject) => {
  const { spend, heard, alerts } = setUp({ rechargeInterval: '1h', ...pool });
  await spend(9);
  await heard();
  expect(alerts).toEqual([
    {
      id: expect.any(String),
      poolId: 'ai',
      subject,
      threshold: 0.8,
      state: expect.objectContaining({ current: 1 }),
    },
  ]);
});

test.each([1, 3])(
  'an alert whose claim loses %i replies still fires once, and is not claimed again',
  async (losses) => {
    let claims = 0;
    const { spend, heard, clock } = setUp(
      { algorithm: 'fixed-window', window: '1d', alertAt: [1] },
      (store) => ({
        apply(step) {
          const outcome = store.apply(step);
          if (step.keys[0].includes('%alert') && ++claims <= losses) throw new Error('Socket closed');
          return outcome;
        },
      }),
    );
    for (const cost of [10, 1, 1]) {
      await spend(cost);
      await heard();
      clock.advance(1000);
    }
    expect([await heard(), claims]).toEqual([[1], losses + 1]);
  },
);

test.each([[[80]], [[0]], [0.8], [['0.8']]])('alertAt: %o is refused by name', (alertAt) => {
  expect(() => setUp({ rechargeInterval: '1h', alertAt })).toThrow(/Pool "ai": alertAt must be/);
});
