import { buildRelease, startRedis } from '@chargepool/testkit';
import { Redis } from 'ioredis';
import { ourLimiter, ours, subjectsOf } from './limiters.ts';
import { printFigure, printSamples, ratio, takeTurns } from './measure.ts';
import { ourPlan } from './plans.ts';

/** Who uses no new feature must not pay for any. */
export async function run(): Promise<void> {
  const { createChargeSystem } = await import(await buildRelease());
  const server = await startRedis();
  const redis = new Redis(server.port, '127.0.0.1');
  try {
    for (const [title, options, inFlight, subjects, count] of [
      ['Redis, 256 in flight, 10,000 subjects', { redis }, 256, 10_000, 80_000],
      ['Redis, 256 in flight, one bucket', { redis }, 256, 1, 150_000],
      ['Redis, one call at a time', { redis }, 1, 10_000, 5000],
      ['Memory', {}, 1, 10_000, 500_000],
    ] as const) {
      const load = { inFlight, count, subjects: subjectsOf(subjects) };
      const samples = await takeTurns({
        today: ours(ourLimiter(options), load),
        'last release': ours(ourLimiter({ ...options, keyPrefix: 'before:' }, createChargeSystem), load),
      });
      printSamples(title, samples);
      printFigure('charges a second, × the last release', ratio(samples.today, samples['last release']));
    }
    const load = { inFlight: 256, count: 15_000, subjects: subjectsOf(10_000) };
    const samples = await takeTurns({
      today: await ourPlan({ redis }, load),
      'today, servers in turn': await ourPlan({ redis, keyPrefix: 'turns:' }, load, { servers: 2 }),
      'last release': await ourPlan({ redis, keyPrefix: 'before:' }, load, { create: createChargeSystem }),
    });
    printSamples('Charge and settle a plan on Redis, 256 in flight', samples);
    for (const name of ['today', 'today, servers in turn'] as const)
      printFigure(`${name}, × the last release`, ratio(samples[name], samples['last release']));
  } finally {
    redis.disconnect();
    await server.stop();
  }
}
