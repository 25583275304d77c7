import {
  CLIENT_NAMES,
  connectCluster,
  seededRandom,
  startFaultProxy,
  startRedis,
  startRedisCluster,
  startRestBridge,
} from '@chargepool/testkit';
import { expect, onTestFinished, test } from 'vitest';
import { budgets, startSpenders, sum } from '../../../test/spenders.ts';
import { createChargeSystem, redisStore } from '../../index.ts';

const CHARGES = Number(process.env.CHAOS_CHARGES ?? 8000);
const SEED = Number(process.env.CHAOS_SEED ?? 1);
const SUBJECTS = 20;
const SLOTS = 30;
const LONG = 3_600_000;

/** Spends through four processes, calls `heal`, and holds every bucket in `auditStore` against their books. */
async function expectBalanced(count, stores, auditStore, { start, heal, lossRate }) {
  // The mean net cost is about 2.4, so the budget runs out before the end. Allowances do long before.
  const budget = count * 1.5;
  const allowance = count / 100;
  const [own, shared] = budgets(allowance, budget);
  const pools = [
    { ...own, overflow: 'credits' },
    shared,
    { id: 'credits', algorithm: 'balance' },
    { id: 'team', per: 'team', maxCharges: budget, rechargeInterval: '30d' },
    { id: 'running', algorithm: 'concurrency', maxCharges: SLOTS, lease: '2h' },
  ];
  const children = await startSpenders(stores, { pools, timeoutMs: 400 });
  start?.();
  const work = {
    count: count / 4,
    costs: [1, 2, 4, 7],
    subjects: SUBJECTS,
    settles: true,
    plan: true,
    lossRate,
    inFlight: 50,
  };
  const books = await Promise.all(children.map((child, i) => child.ask({ ...work, seed: SEED * 100 + i })));
  heal?.();

  const counts = Object.fromEntries(
    ['admitted', 'refused', 'unavailable', 'keyed', ...(lossRate ? ['lost'] : [])].map((name) => [
      name,
      sum(books.map((book) => book[name])),
    ]),
  );
  console.log('chaos', JSON.stringify(counts));
  expect([
    counts.admitted + counts.refused + counts.unavailable,
    counts.refused > 0,
    counts.keyed > 0,
  ]).toEqual([count, true, true]);

  const users = [...Array(SUBJECTS).keys()];
  const booked = (name, user) => sum(books.map((book) => book[name][`user${user}`] ?? 0));
  const spentBy = (some) => sum(some.map((user) => booked('spent', user)));
  expect(spentBy(users)).toBeLessThanOrEqual(budget);

  // Even the calls that were reported as unavailable are put right, once their processes reach Redis again.
  const auditor = createChargeSystem({ pools, store: auditStore, timeoutMs: 30_000 });
  async function audit(user) {
    const states = await auditor.getAllChargeStates({
      subject: `user${user}`,
      subjects: { team: `team${user % 3}` },
    });
    const [own, shared, credits, team, running] = states.map(({ current }) => current);
    return [allowance - own, booked('granted', user) - credits, budget - team, budget - shared, running];
  }
  const expected = users.map((user) => [
    // Credits pay for what the allowance could not, and for nothing else.
    Math.min(allowance, spentBy([user])),
    Math.max(0, spentBy([user]) - allowance),
    spentBy(users.filter((other) => other % 3 === user % 3)),
    spentBy(users),
    SLOTS,
  ]);
  await expect.poll(() => Promise.all(users.map(audit)), { timeout: 30_000 }).toEqual(expected);
  return counts;
}

test(
  `the books balance after ${CHARGES * 0.8} charges with lost requests, lost replies, outages and flushed scripts`,
  async () => {
    const server = await startRedis();
    const bridge = await startRestBridge(server.port);
    const proxies = await Promise.all(
      CLIENT_NAMES.map((client) => startFaultProxy(client === '@upstash/redis' ? bridge.port : server.port)),
    );
    onTestFinished(() => Promise.all([...proxies, bridge, server].map((part) => part.stop())));

    const faults = { request: 0, reply: 0, flushes: 0 };
    function start() {
      for (const [i, proxy] of proxies.entries()) {
        const random = seededRandom(SEED * 10 + i);
        proxy.loseAtRandom((direction) => {
          const roll = random();
          if (roll > 0.98) server.admin.script('FLUSH').then(() => faults.flushes++);
          if (roll < 0.004) {
            proxy.cut();
            setTimeout(proxy.heal, 600);
          }
          return roll < 0.03 && ++faults[direction] > 0;
        });
      }
    }
    const heal = () => proxies.map((proxy) => proxy.loseAtRandom(() => false));
    const stores = CLIENT_NAMES.map((client, i) => ({ client, port: proxies[i].port }));
    await expectBalanced(CHARGES * 0.8, stores, redisStore(server.admin), { start, heal });
    expect(Math.min(...Object.values(faults))).toBeGreaterThan(0);
  },
  LONG,
);

test.each([undefined, 4])(
  `and after ${CHARGES * 0.1} on a Cluster (shards: %s)`,
  async (shards) => {
    const cluster = await startRedisCluster();
    const ports = cluster.nodes.slice(0, 3).map(({ port }) => port);
    const { redis, close } = await connectCluster('ioredis', ports);
    onTestFinished(() => Promise.all([close(), cluster.stop()]));
    const { lost } = await expectBalanced(
      CHARGES * 0.1,
      Array(4).fill({ cluster: ports, shards }),
      redisStore(redis, { shards }),
      { lossRate: 0.02 },
    );
    expect(lost).toBeGreaterThan(0);
  },
  LONG,
);
