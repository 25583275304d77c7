import { startLua54 } from '@chargepool/testkit';
import { afterAll, describe, expect, test } from 'vitest';
import { predicting } from '../../../test/predicting.ts';
import { storeSuite } from '../../../test/storeSuite.ts';
import { createChargeSystem, redisStore } from '../../index.ts';
import { manualClock } from '../../testing/index.ts';

const lua = startLua54();
afterAll(lua.stop);

// The table that stands in for Redis has no SCAN.
describe.each([false, true])('predicting: %s', (isOn) => {
  predicting(isOn);
  storeSuite(() => redisStore(lua), isOn ? 3 : 20, { accounts: false });
});

test("a long window's large total does not wrap as an integer", async () => {
  const clock = manualClock(30 * 86_400_000 * 700);
  const pools = [{ id: 'a', algorithm: 'sliding-window', maxCharges: 5e6, window: '30d' }];
  const { consumeCharge } = createChargeSystem({ pools, clock, redis: lua, timeoutMs: 30_000 });
  await consumeCharge({ a: 5e6 });
  clock.advance('31d');
  expect([(await consumeCharge({ a: 1e6 })).code, (await consumeCharge({ a: 1e5 })).ok]).toEqual([
    'OUT_OF_CHARGE',
    true,
  ]);
});
