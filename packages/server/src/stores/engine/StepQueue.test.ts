import { afterEach, expect, test, vi } from 'vitest';
import { createChargeSystem } from '../../createChargeSystem.ts';
import { storeOf } from './builtInStore.ts';
import { ContentionBackoff } from './ContentionBackoff.ts';
import { StepQueue } from './StepQueue.ts';

afterEach(() => vi.useRealTimers());

test('a slow round holds back the steps on its keys, and nobody else', async () => {
  vi.useFakeTimers();
  const connection = {
    read: (keys) =>
      keys[0].includes('slow') ? new Promise(() => {}) : Promise.resolve(keys.map(() => null)),
    swap: async () => '0|=',
  };
  const database = { connect: (use) => use(connection), backoff: new ContentionBackoff() };
  const { submit } = new StepQueue(database, { maxRounds: 4, maxKeys: 10, maxSize: 10 });
  const pools = [{ id: 'a', maxCharges: 5, rechargeInterval: '1h' }];
  const charges = createChargeSystem({ pools, store: storeOf({ submit }), warn: false });
  const answered = [];
  for (const subject of ['slow', 'slow', 'ann']) {
    void charges.consumeCharge('a', { subject }).then(() => answered.push(subject));
    await vi.advanceTimersByTimeAsync(2);
  }
  expect(answered).toEqual(['ann']);
});
