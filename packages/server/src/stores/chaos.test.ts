import { setTimeout as sleep } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import {
  CLIENT_NAMES,
  connectCluster,
  seededRandom,
  startFaultProxy,
  startPostgres,
  startRedis,
  startRedisCluster,
  startRestBridge,
} from '@chargepool/testkit';
import { Pool } from 'pg';
import { expect, onTestFinished, test } from 'vitest';
import { KILLED_POOLS, KILLED_SUBJECTS, killedJob, UNSETTLED } from '../../test/killedJobs.ts';
import { budgets, startSpenders, sum } from '../../test/spenders.ts';
import { readJournal } from '../accounts/index.ts';
import { createChargeSystem, redisStore } from '../index.ts';
import { postgresSchema, postgresStore } from './postgres/index.ts';

const CHARGES = Number(process.env.CHAOS_CHARGES ?? 5000);
const SEED = Number(process.env.CHAOS_SEED ?? 1);
const SUBJECTS = 20;
const SLOTS = 30;
/** What a job that nobody settles holds of each wallet all along. */
const BYSTANDER = 5;
const LONG = 3_600_000;

/** Oldest first. It must have no gap, and add up to its balance, line by line. */
async function soundJournal(charges, poolId, caller) {
  const lines = [];
  for (let before = null; before !== undefined; ) {
    const page = await readJournal(charges, poolId, caller, { limit: 1000, before });
    lines.push(...page.lines);
    before = page.next;
  }
  let total = 0;
  const wrong = lines.reverse().filter(({ sequence, type, amount, balance }, i) => {
    total += amount;
    return sequence !== i + 1 || balance !== total || type === 'opening';
  });
  expect(wrong).toEqual([]);
  return { lines, total };
}

/** Kills the processes at their work. Three hours later, each job's key says how far it had got. */
async function expectJournalsOutliveKills(children, count, config) {
  const auditor = createChargeSystem({ ...config, clock: () => Date.now() + 3 * LONG });
  const callers = Array.from({ length: KILLED_SUBJECTS }, (_, i) => killedJob(0, i).caller);
  for (const caller of callers) await createChargeSystem(config).grantCharge('prepaid', 100 * count, caller);
  await Promise.all(
    children.map((child, seed) =>
      expect(child.ask({ job: 'workUntilKilled', count, seed })).rejects.toThrow('ended with code null'),
    ),
  );

  const jobs = children.flatMap((_, seed) => Array.from({ length: count }, (_, i) => killedJob(seed, i)));
  const read = () => Promise.all(callers.map((caller) => soundJournal(auditor, 'prepaid', caller)));
  const found = new Map();
  async function ask({ key, caller }) {
    if ((found.get(key) ?? 'unknown') === 'unknown')
      found.set(key, await auditor.settleCharge(key, UNSETTLED, caller));
  }
  // What a process had sent before it died may still be landing.
  let [before, journals] = [undefined, await read()];
  while (!isDeepStrictEqual(before, journals)) {
    await Promise.all(jobs.map(ask));
    [before, journals] = [journals, await read()];
  }

  const costOf = ({ key, actual }) =>
    ({ settled: UNSETTLED, 'already-settled': actual, unknown: 0 })[found.get(key)];
  for (const [i, { subject }] of callers.entries()) {
    const paid = jobs.filter((job) => job.caller.subject === subject && costOf(job) > 0);
    const [, ...lines] = journals[i].lines.map(
      ({ type, idempotencyKey, amount }) => `${type} ${idempotencyKey} ${amount}`,
    );
    expect(lines.sort()).toEqual(paid.map((job) => `charge ${job.key} ${-costOf(job)}`).sort());
    const { current, held } = await auditor.getChargeState('prepaid', { subject });
    expect([current, held]).toEqual([journals[i].total, undefined]);
  }
  expect([...found.values()]).toEqual(expect.arrayContaining(['settled', 'already-settled']));
}

/** Spends through four processes, calls `heal`, and holds every bucket in `auditStore` against their books. Then it kills them. */
async function expectBalanced(count, stores, auditStore, { start, heal, lossRate, keyedShare }) {
  // The mean net cost is about 2.4, so the budget runs out before the end. Allowances do long before.
  const budget = count * 1.5;
  const allowance = count / 100;
  const [own, shared] = budgets(allowance, budget);
  const pools = [
    { ...own, overflow: 'credits' },
    shared,
    { id: 'credits', algorithm: 'balance', journal: '30d' },
    { id: 'team', per: 'team', maxCharges: budget, rechargeInterval: '30d' },
    { id: 'running', algorithm: 'concurrency', maxCharges: SLOTS, lease: '2h' },
    // A team's allowance, and behind it each member's own credits.
    { id: 'crew', per: 'team', maxCharges: 2 * allowance, rechargeInterval: '30d', overflow: 'wallet' },
    { id: 'wallet', algorithm: 'balance', journal: '30d' },
    ...KILLED_POOLS,
  ];
  const config = { pools, store: auditStore, timeoutMs: 30_000 };
  const auditor = createChargeSystem(config);
  const users = [...Array(SUBJECTS).keys()];
  const callerOf = (user) => ({ subject: `user${user}`, subjects: { team: `team${user % 3}` } });
  for (const user of users) {
    await auditor.grantCharge('wallet', budget, callerOf(user));
    await auditor.consumeCharge({ wallet: BYSTANDER }, { ...callerOf(user), hold: '2h' });
  }
  const children = await startSpenders(stores, { pools, timeoutMs: 400 });
  start?.();
  const work = {
    count: count / 4,
    costs: [1, 2, 4, 7],
    subjects: SUBJECTS,
    settles: true,
    plan: true,
    lossRate,
    keyedShare,
    inFlight: 50,
  };
  const books = await Promise.all(children.map((child, i) => child.ask({ ...work, seed: SEED * 100 + i })));
  await heal?.();
  for (const child of children) expect(await child.ask({ job: 'drain' })).toEqual({ owed: 0 });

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
  ]).toEqual([count, true, keyedShare !== 0]);

  const booked = (name, user) => sum(books.map((book) => book[name][`user${user}`] ?? 0));
  const spentBy = (some) => sum(some.map((user) => booked('spent', user)));
  expect(spentBy(users)).toBeLessThanOrEqual(budget);

  // Even the calls that were reported as unavailable are put right, once their processes reach the store again.
  const jobs = Object.assign({}, ...books.map((book) => book.jobs));
  const paidByTeam = [0, 0, 0];
  async function audit(user) {
    const caller = callerOf(user);
    const states = await auditor.getAllChargeStates(caller);
    const [own, shared, credits, team, running, crew, wallet] = states.map(({ current }) => current);
    // A settlement changes only its own charge: every other hold has ended, and the bystander's has not.
    expect(states.filter(({ held }) => held)).toMatchObject([{ id: 'wallet', held: BYSTANDER }]);
    expect((await soundJournal(auditor, 'credits', caller)).total).toBe(credits);

    // Nobody's credits pay for somebody else's work, or more for a job than it cost.
    const { lines, total } = await soundJournal(auditor, 'wallet', caller);
    const paid = new Map();
    for (const { chargeId, amount } of lines.slice(1)) paid.set(chargeId, (paid.get(chargeId) ?? 0) - amount);
    const overpaid = [...paid].filter(
      ([id, amount]) => amount < 0 || amount > (jobs[`${caller.subject} ${id}`] ?? 0),
    );
    expect([overpaid, total]).toEqual([[], wallet + BYSTANDER]);
    paidByTeam[user % 3] += budget - total + (user < 3 ? 2 * allowance - crew : 0);
    return [
      allowance - own,
      booked('granted', user) + booked('transferred', user) - credits,
      budget - team,
      budget - shared,
      running,
    ];
  }
  const expected = users.map((user) => [
    // No credit is made or lost: they pay for what the allowance could not, and for nothing else.
    Math.min(allowance, spentBy([user])),
    Math.max(0, spentBy([user]) - allowance),
    spentBy(users.filter((other) => other % 3 === user % 3)),
    spentBy(users),
    SLOTS,
  ]);
  expect(await Promise.all(users.map(audit))).toEqual(expected);
  expect(paidByTeam).toEqual(
    [0, 1, 2].map((team) => sum(users.map((user) => (user % 3 === team ? booked('inCrew', user) : 0)))),
  );

  await expectJournalsOutliveKills(children, Math.min(2000, 30 + Math.floor(count / 100)), config);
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
    expect(Object.entries(faults).filter(([, count]) => count === 0)).toEqual([]);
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

test.each([
  ['failovers to a read-only server', 0, {}],
  ['lost requests and replies too, and no keys', 0.02, { keyedShare: 0 }],
  ['lost requests and replies too', 0.02, {}],
])(
  `and after ${CHARGES * 0.1} on PostgreSQL, with %s`,
  async (_, lossRate, options) => {
    const server = await startPostgres();
    const proxy = await startFaultProxy(server.port);
    const admin = new Pool({ connectionString: server.url });
    onTestFinished(() => admin.end().then(() => Promise.all([proxy.stop(), server.stop()])));
    const random = seededRandom(SEED);
    const faults = { failovers: 0, ...(lossRate && { request: 0, reply: 0 }) };
    let [isOver, failovers] = [false, Promise.resolve()];
    async function failOver() {
      for (let isReadOnly = true; !isOver || !isReadOnly; isReadOnly = !isReadOnly) {
        await sleep(isReadOnly ? 300 + 900 * random() : 500 * random());
        await admin.query(`ALTER SYSTEM SET default_transaction_read_only = ${isReadOnly}`);
        await admin.query('SELECT pg_reload_conf()');
        faults.failovers++;
      }
    }
    function start() {
      // A short run has few packets, so the tenth each way is lost for sure.
      const packets = { request: 0, reply: 0 };
      const isLost = (direction) => lossRate > 0 && (++packets[direction] === 10 || random() < lossRate);
      proxy.loseAtRandom((direction) => isLost(direction) && ++faults[direction] > 0);
      failovers = failOver();
    }
    function heal() {
      proxy.loseAtRandom(() => false);
      isOver = true;
      return failovers;
    }
    await admin.query(postgresSchema());
    const stores = Array(4).fill({ postgres: server.url.replace(`${server.port}`, `${proxy.port}`) });
    await expectBalanced(CHARGES * 0.1, stores, postgresStore(admin), { start, heal, ...options });
    expect(Object.entries(faults).filter(([, count]) => count === 0)).toEqual([]);
  },
  LONG,
);
