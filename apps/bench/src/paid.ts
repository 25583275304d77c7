import { postgresStore } from '@chargepool/server/postgres';
import { startChild, startPostgres, startRedis } from '@chargepool/testkit';
import { Redis } from 'ioredis';
import { Pool } from 'pg';
import { RateLimiterPostgres, RateLimiterRedis } from 'rate-limiter-flexible';
import type { ColdJob } from './coldJobs.ts';
import { PEER_LIMITS, subjectsOf, whenReady } from './limiters.ts';
import { type Contender, printFigure, printSamples, rate, ratio, type Sample, takeTurns } from './measure.ts';
import { barePlan, held, keyed, ourPlan, type Plan, theirPlan } from './plans.ts';

/** The path of a paid product: a charge on a plan, and its settlement. */
export async function run(): Promise<void> {
  await onRedis();
  await onPostgres();
}

const JOBS: Record<string, Plan> = {
  'paid by the allowances': {},
  'with idempotency keys': { callerOf: keyed },
  'with holds': { callerOf: held },
  'with holds, paid from credits with a journal': { callerOf: held, isOnCredits: true },
};

async function onRedis(): Promise<void> {
  const server = await startRedis();
  const [own, plain, pipelined] = [false, false, true].map(
    (enableAutoPipelining) => new Redis(server.port, '127.0.0.1', { enableAutoPipelining }),
  ) as [Redis, Redis, Redis];
  const load = { count: 15_000, inFlight: 256, subjects: subjectsOf(10_000) };
  const peer = (storeClient: Redis) =>
    theirPlan((keyPrefix) => new RateLimiterRedis({ ...PEER_LIMITS, keyPrefix, storeClient }), load);

  async function redisMicros(): Promise<number> {
    const info = await server.admin.info('cpu');
    return [...info.matchAll(/used_cpu_(?:sys|user):(\S+)/g)].reduce(
      (sum, [, time]) => sum + Number(time) * 1e6,
      0,
    );
  }

  async function compare(title: string, contenders: Record<string, Contender>): Promise<void> {
    const watched = Object.entries(contenders).map(([name, round]): [string, Contender] => [
      name,
      async () => {
        const before = await redisMicros();
        return { ...(await round()), cpu: ((await redisMicros()) - before) / load.count };
      },
    ]);
    const samples = await takeTurns(Object.fromEntries(watched), 9);
    const [best] = [samples.peer!, samples['peer, auto-pipelining']!].sort((a, b) => rate(b) - rate(a));
    printSamples(`Charge and settle on Redis, 256 in flight, ${title}. The CPU time is Redis's`, samples);
    for (const name of Object.keys(samples))
      if (!name.startsWith('peer')) printFigure(`${name}, × the better peer`, ratio(samples[name]!, best!));
    await own.flushall();
  }

  /** The round that warms up gives the subjects their buckets. */
  const inNewProcess =
    (job: Omit<ColdJob, 'port' | 'count'>): Contender =>
    async () => {
      const child = startChild(new URL('./coldJobs.ts', import.meta.url));
      try {
        return await child.ask<Sample>({ ...job, port: server.port, count: load.count });
      } finally {
        await child.stop();
      }
    };

  try {
    for (const [i, [title, plan]] of Object.entries(JOBS).entries())
      await compare(title, {
        'one server': await ourPlan({ redis: own, keyPrefix: `${i}one:` }, load, plan),
        'servers in turn': await ourPlan({ redis: own, keyPrefix: `${i}two:` }, load, {
          ...plan,
          servers: 2,
        }),
        floor: barePlan(plain, load, plan),
        peer: peer(plain),
        'peer, auto-pipelining': peer(pipelined),
      });
    await compare('with own zones and anchors, in a new process', {
      chargepool: inNewProcess({ limiter: 'chargepool', enableAutoPipelining: false }),
      floor: inNewProcess({ limiter: 'floor', enableAutoPipelining: false }),
      peer: inNewProcess({ limiter: 'peer', enableAutoPipelining: false }),
      'peer, auto-pipelining': inNewProcess({ limiter: 'peer', enableAutoPipelining: true }),
    });
  } finally {
    for (const client of [own, plain, pipelined]) client.disconnect();
    await server.stop();
  }
}

async function onPostgres(): Promise<void> {
  const server = await startPostgres();
  const pool = new Pool({ connectionString: server.url });
  try {
    const load = { count: 2000, inFlight: 256, subjects: subjectsOf(10_000) };
    const limiterFor = (keyPrefix: string) =>
      whenReady(
        (ready) =>
          new RateLimiterPostgres({ ...PEER_LIMITS, keyPrefix, storeClient: pool, storeType: 'pool' }, ready),
      );
    const limiters = { messages: await limiterFor('messages'), spend: await limiterFor('spend') };
    const samples = await takeTurns(
      {
        chargepool: await ourPlan({ store: postgresStore(pool) }, load),
        peer: theirPlan((name) => limiters[name], load),
      },
      9,
    );
    printSamples('Charge and settle on PostgreSQL, 256 in flight, 10,000 subjects', samples);
    printFigure('jobs a second, × the peer', ratio(samples.chargepool, samples.peer));
  } finally {
    await pool.end();
    await server.stop();
  }
}
