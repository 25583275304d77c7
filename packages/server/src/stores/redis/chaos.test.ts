import {
  CLIENT_NAMES,
  seededRandom,
  startFaultProxy,
  startRedis,
  startRestBridge,
} from '@chargepool/testkit';
import { expect, onTestFinished, test } from 'vitest';
import { budgets, startSpenders, sum } from '../../../test/spenders.ts';
import { createChargeSystem } from '../../index.ts';

const CHARGES = Number(process.env.CHAOS_CHARGES ?? 8000);
const SEED = Number(process.env.CHAOS_SEED ?? 1);
const SUBJECTS = 20;

test(`the books balance after ${CHARGES} charges with lost requests, lost replies, outages and flushed scripts`, async () => {
  const server = await startRedis();
  const bridge = await startRestBridge(server.port);
  const proxies = await Promise.all(
    CLIENT_NAMES.map((client) => startFaultProxy(client === '@upstash/redis' ? bridge.port : server.port)),
  );
  onTestFinished(() => Promise.all([...proxies, bridge, server].map((part) => part.stop())));

  // The mean net cost is about 2.4, so the budget runs out before the end.
  const budget = CHARGES * 1.5;
  const pools = budgets(budget, budget);
  const stores = CLIENT_NAMES.map((client, i) => ({ client, port: proxies[i].port }));
  const children = await startSpenders(stores, { pools, timeoutMs: 400 });

  const faults = { request: 0, reply: 0, flushes: 0, outages: 0 };
  for (const [i, proxy] of proxies.entries()) {
    const random = seededRandom(SEED * 10 + i);
    proxy.loseAtRandom((direction) => {
      const roll = random();
      if (roll > 0.98) server.admin.script('FLUSH').then(() => faults.flushes++);
      if (roll < 0.004) {
        faults.outages++;
        proxy.cut();
        setTimeout(proxy.heal, 600);
      }
      return roll < 0.03 && ++faults[direction] > 0;
    });
  }
  const work = { count: CHARGES / 4, costs: [1, 2, 4, 7], subjects: SUBJECTS, settles: true };
  const books = await Promise.all(children.map((child, i) => child.ask({ ...work, seed: SEED * 100 + i })));
  for (const proxy of proxies) proxy.loseAtRandom(() => false);

  const total = (name) => sum(books.map((book) => book[name]));
  const counts = Object.fromEntries(
    ['admitted', 'refused', 'unavailable', 'failedSettles'].map((name) => [name, total(name)]),
  );
  console.log('chaos', JSON.stringify({ ...counts, faults }));
  expect(counts.admitted + counts.refused + counts.unavailable).toBe(CHARGES);
  expect(Math.min(faults.request, faults.reply, faults.flushes, counts.refused)).toBeGreaterThan(0);

  const subjects = Array.from({ length: SUBJECTS }, (_, i) => `user${i}`);
  const spent = subjects.map((subject) => sum(books.map((book) => book.spent[subject] ?? 0)));
  expect(sum(spent)).toBeLessThanOrEqual(budget);

  // Even the calls that were reported as unavailable are put right, once their processes reach Redis again.
  const auditor = createChargeSystem({ pools, redis: server.admin, timeoutMs: 30_000 });
  const charged = async (pool, subject) => budget - (await auditor.getChargeState(pool, { subject })).current;
  const audit = () => Promise.all([charged('shared'), ...subjects.map((subject) => charged('own', subject))]);
  await expect.poll(audit, { timeout: 30_000 }).toEqual([sum(spent), ...spent]);
}, 1_200_000);
