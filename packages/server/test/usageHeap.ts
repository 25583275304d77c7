// Charges a million subjects and one large spender, in a process with a heap of its own.
import { createChargeSystem, memoryStore } from '../src/index.ts';
import { trackUsage } from '../src/monitoring/usage/index.ts';
import { STEP } from '../src/sharedSymbols.ts';

process.on('message', async () => {
  const memory = memoryStore();
  let bytes = 0;
  const store = {
    apply(step) {
      bytes = Math.max(bytes, step[STEP].step.records[0]?.write?.text.length ?? 0);
      return memory.apply(step);
    },
  };
  const pools = [{ id: 'ai', maxCharges: Infinity, rechargeInterval: '1s' }];
  const charges = createChargeSystem({ pools, store, clock: () => 1e12 });
  const usage = trackUsage(charges);
  const heaps = [];
  for (let i = 1; i <= 1_000_000; i++) {
    await charges.consumeCharge('ai', { subject: `user${i}` });
    if (i % 100 === 0) await charges.consumeCharge('ai', { subject: 'whale', cost: 50 });
    if (i % 250_000 === 0) await usage.flush();
    if (i % 90_000 !== 0) continue;
    globalThis.gc();
    heaps.push(process.memoryUsage().heapUsed);
  }
  process.send({ heaps, bytes, report: await usage.report('ai') });
});
