import { createChargeSystem } from '@chargepool/server';
import { manualClock } from '@chargepool/server/testing';
import { stateAt, timeOfCosts } from '@chargepool/wire';
import { expect, test } from 'vitest';

const HOUR = 3_600_000;

test('the client knows when a plan can pay, as the server does', async () => {
  const clock = manualClock();
  const charges = createChargeSystem({
    clock,
    pools: [
      {
        id: 'day',
        algorithm: 'calendar',
        period: 'day',
        timeZone: 'Asia/Tokyo',
        maxCharges: 5,
        overflow: 'credits',
      },
      { id: 'credits', algorithm: 'balance' },
      { id: 'free', maxCharges: Infinity, rechargeInterval: '1h' },
    ],
  });
  await (await charges.consumeCharge('day')).settle(7);
  await charges.grantCharge('credits', 3);
  const { now, pools } = await charges.getChargeStatus();
  const waits = [
    { day: 3 },
    { day: 4 },
    { day: 3, credits: 1 },
    { day: 9 },
    { credits: 4 },
    { free: 1e9 },
  ].map((costs) => (timeOfCosts(pools, costs, now) - now) / HOUR);
  expect(waits).toEqual([0, 15, 15, Infinity, Infinity, 0]);
  expect([stateAt(pools[0], now + HOUR).debt, stateAt(pools[0], now + 15 * HOUR)]).toMatchObject([
    2,
    { current: 5, fullAt: null },
  ]);
});
