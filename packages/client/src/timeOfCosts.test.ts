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
    // The credits pay the debt of 2 first.
    { day: 1 },
    { day: 2 },
    { day: 1, credits: 1 },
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

test('it agrees with the server on expiring credits and blocks', async () => {
  const clock = manualClock();
  const charges = createChargeSystem({
    clock,
    pools: [
      { id: 'hour', maxCharges: 5, rechargeInterval: '1h', overflow: 'credits' },
      { id: 'credits', algorithm: 'balance' },
    ],
  });
  await charges.consumeCharge({ hour: 5 });
  await charges.grantCharge('credits', 1);
  await charges.grantCharge('credits', 2, { expiresAt: clock() + 1.5 * HOUR });
  async function waits(...all) {
    const { now, pools } = await charges.getChargeStatus();
    return all.map((costs) => (timeOfCosts(pools, costs, now) - now) / HOUR);
  }
  expect(await waits({ hour: 3 }, { hour: 4 }, { hour: 5 }, { hour: 7 })).toEqual([0, 1, 4, Infinity]);
  await charges.overrideLimit('hour', { blocked: true, until: clock() + 2 * HOUR });
  expect(await waits({ hour: 1 }, { credits: 3 })).toEqual([2, 0]);
  const before = await charges.getChargeState('credits');
  clock.advance(2 * HOUR);
  expect(stateAt(before, clock())).toEqual(await charges.getChargeState('credits'));
});
