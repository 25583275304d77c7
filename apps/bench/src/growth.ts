import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { createChargeSystem } from '@chargepool/server';
import { startRedis } from '@chargepool/testkit';
import { Redis } from 'ioredis';
import { subjectsOf } from './limiters.ts';
import { closedLoop, printFigure, printSamples, ratio, takeTurns } from './measure.ts';
import { ourPlan, ownCalendars } from './plans.ts';

/** What a call costs as there are more calendars, expiry times, and open holds and slots. */
export async function run(): Promise<void> {
  const server = await startRedis();
  const redis = new Redis(server.port, '127.0.0.1');
  try {
    await moreOpen(redis, { algorithm: 'calendar', period: 'month' }, '1h');
    await moreOpen(redis, { algorithm: 'concurrency', lease: '1h' }, undefined);
    await moreExpiries(redis);
    await moreAnchors(redis);
  } finally {
    redis.disconnect();
    await server.stop();
  }
}

function heapUsed(): number {
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
  return process.memoryUsage().heapUsed;
}

async function moreAnchors(redis: Redis): Promise<void> {
  const subjects = subjectsOf(1_000_000);
  const jobs = (size: number) =>
    ourPlan(
      { redis, keyPrefix: `${size}:` },
      { count: 15_000, inFlight: 256, subjects: subjects.slice(0, size) },
      { callerOf: ownCalendars },
    );
  const [few, many] = [await jobs(10_000), await jobs(1_000_000)];
  await few();
  const before = heapUsed();
  for (let done = 0; done < subjects.length; done += 15_000) await many();
  const grown = heapUsed() - before;
  const samples = await takeTurns({ '10,000': few, '1,000,000': many }, 7);
  printSamples('Subjects with their own zones and anchors', samples);
  printFigure('speed with 1,000,000, × that with 10,000', ratio(samples['1,000,000'], samples['10,000']));
  printFigure('MB of heap more', grown / 1e6);
}

async function moreExpiries(redis: Redis): Promise<void> {
  const charges = createChargeSystem({
    redis,
    timeoutMs: 10_000,
    pools: [{ id: 'credits', algorithm: 'balance' }],
  });
  async function contender(times: number) {
    const subjects = subjectsOf(200).map((subject) => `${times}-${subject}`);
    for (let day = 1; day <= times; day++) {
      const expiresAt = Date.now() + day * 86_400_000;
      await Promise.all(
        subjects.map((subject) => charges.grantCharge('credits', 1e6, { subject, expiresAt })),
      );
    }
    const charge = (i: number) =>
      charges.consumeCharge('credits', { subject: subjects[i % subjects.length] });
    return () => closedLoop({ count: 3000, inFlight: 128 }, charge, ({ ok }) => ok);
  }
  const samples = await takeTurns({ one: await contender(1), '64': await contender(64) }, 7);
  const bytes = (times: number) => redis.strlen(`charge:{${times}-user0}:credits`);
  printSamples('A charge on a balance with this many expiry times', samples);
  printFigure('time with 64, × that with one', ratio(samples.one, samples['64']));
  printFigure('size of the value, likewise', (await bytes(64)) / (await bytes(1)));
}

async function moreOpen(
  redis: Redis,
  kind: { algorithm: 'calendar'; period: 'month' } | { algorithm: 'concurrency'; lease: '1h' },
  hold: '1h' | undefined,
): Promise<void> {
  const { consumeCharge } = createChargeSystem({
    redis,
    keyPrefix: `${kind.algorithm}:`,
    timeoutMs: 10_000,
    pools: [{ id: 'pool', maxCharges: 1e6, ...kind }],
  });
  async function contender(open: number) {
    const terms = { subject: `${open}`, hold };
    for (let i = 0; i < open; i++) await consumeCharge('pool', terms);
    async function job(): Promise<boolean> {
      const paid = await consumeCharge('pool', terms);
      if (paid.ok) await paid.settle(1);
      return paid.ok;
    }
    return () => closedLoop({ count: 500, inFlight: 1 }, job, Boolean);
  }
  const samples = await takeTurns({ '10': await contender(10), '1,000': await contender(1000) }, 7);
  printSamples(`One job at a time, beside this many open ${hold ? 'holds' : 'slots'}`, samples);
  printFigure('speed with 1,000, × that with 10', ratio(samples['1,000'], samples['10']));
}
