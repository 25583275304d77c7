import { createChargeSystem, memoryStore } from '../src/index.ts';
import { manualClock } from '../src/testing/index.ts';

export const pools = [
  {
    id: 'ai',
    label: 'AI',
    group: 'Models',
    maxCharges: 10,
    rechargeInterval: '1m',
    tiers: { pro: { maxCharges: 50 } },
  },
  { id: 'budget', scope: 'global', maxCharges: 100, rechargeIntervalHours: 0.5 },
];
export const ann = { subject: 'ann' };

/** A system on a store that counts its calls, and fails or holds them on request. */
export function setUp(options) {
  const clock = manualClock();
  const events = [];
  const memory = memoryStore();
  const store = {
    calls: 0,
    apply(step) {
      store.calls++;
      if (store.down) throw new Error('connect ECONNREFUSED secret-host');
      const outcome = memory.apply(step);
      return store.held ? store.held.then(() => outcome) : outcome;
    },
  };
  const charges = createChargeSystem({
    pools,
    clock,
    store,
    warn: false,
    onEvent: (event) => events.push(event),
    ...options,
  });
  return {
    ...charges,
    clock,
    events,
    store,
    current: async (caller) => (await charges.getChargeState('ai', caller)).current,
  };
}
