import { createChargeSystem } from '@chargepool/server';
import { postgresStore } from '@chargepool/server/postgres';
import { buildRelease, startPostgres, startRedis } from '@chargepool/testkit';
import { Redis } from 'ioredis';
import { Pool } from 'pg';
import { ourLimiter, ours, subjectsOf } from './limiters.ts';
import { type Contender, printFigure, printSamples, ratio, takeTurns } from './measure.ts';
import { held, keyed, ourPlan, type Plan } from './plans.ts';

type Build = { createChargeSystem: typeof createChargeSystem; postgresStore: typeof postgresStore };

const JOBS: Record<string, Plan> = {
  'A job': {},
  'A job with a key': { callerOf: keyed },
  'A held job': { callerOf: held },
  'A held job from credits with a journal': { callerOf: held, isOnCredits: true },
};

/** Compares each path with the last release. `ROWS` may hold a pattern for the titles to run. */
export async function run(): Promise<void> {
  const released: Build = await import(await buildRelease());
  const [redisServer, postgres] = await Promise.all([startRedis(), startPostgres()]);
  const [redis, pool] = [
    new Redis(redisServer.port, '127.0.0.1'),
    new Pool({ connectionString: postgres.url }),
  ];
  const stores = {
    Redis: () => ({ redis }),
    PostgreSQL: (build: Build) => ({ store: build.postgresStore(pool) }),
    Memory: () => ({}),
  };

  async function compare(
    title: string,
    make: (build: Build, keyPrefix: string) => Contender | Promise<Contender>,
  ): Promise<void> {
    if (!new RegExp(process.env.ROWS ?? '').test(title)) return;
    const id = crypto.randomUUID().slice(-4);
    const samples = await takeTurns(
      {
        today: await make({ createChargeSystem, postgresStore }, `${id}a:`),
        'last release': await make(released, `${id}b:`),
      },
      9,
    );
    printSamples(title, samples);
    printFigure('× the last release', ratio(samples.today, samples['last release']));
    await redis.flushall();
  }

  try {
    for (const [store, inFlight, subjects, count] of [
      ['Redis', 256, 10_000, 80_000],
      ['Redis', 256, 1, 150_000],
      ['Redis', 1, 10_000, 5000],
      ['PostgreSQL', 256, 10_000, 10_000],
      ['PostgreSQL', 1, 100, 1000],
      ['Memory', 1, 10_000, 500_000],
      ['Memory', 1, 1, 500_000],
    ] as const)
      await compare(`A charge on ${store}, ${inFlight} in flight, ${subjects} subjects`, (build, keyPrefix) =>
        ours(ourLimiter({ ...stores[store](build), keyPrefix }, build.createChargeSystem), {
          inFlight,
          count,
          subjects: subjectsOf(subjects),
        }),
      );
    for (const [store, inFlight, count, servers, jobs] of [
      ['Redis', 256, 10_000, 1, Object.keys(JOBS)],
      ['Redis', 256, 10_000, 2, Object.keys(JOBS)],
      ['Redis', 1, 1500, 1, ['A held job']],
      ['PostgreSQL', 256, 2000, 1, ['A job']],
      ['Memory', 1, 30_000, 1, ['A held job']],
    ] as const)
      for (const job of jobs)
        await compare(
          `${job} on ${store}, ${inFlight} in flight, ${servers === 1 ? 'one server' : 'servers in turn'}`,
          (build, keyPrefix) =>
            ourPlan(
              { ...stores[store](build), keyPrefix },
              { inFlight, count, subjects: subjectsOf(10_000) },
              { ...JOBS[job], servers, create: build.createChargeSystem },
            ),
        );
  } finally {
    redis.disconnect();
    await pool.end();
    await Promise.all([redisServer.stop(), postgres.stop()]);
  }
}
