import { startRedis } from '@chargepool/testkit';
import { Redis } from 'ioredis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import { bareBatch, bareScript } from './floor.ts';
import { ourLimiter, ours, PEER_LIMITS, subjectsOf, theirs } from './limiters.ts';
import { printFigure, printSamples, rate, ratio, takeTurns } from './measure.ts';

const PEER = 'rate-limiter-flexible';

export async function run(): Promise<void> {
  const server = await startRedis();
  const [own, plain, pipelined] = [false, false, true].map(
    (enableAutoPipelining) => new Redis(server.port, '127.0.0.1', { enableAutoPipelining }),
  ) as [Redis, Redis, Redis];
  const charges = ourLimiter({ redis: own });
  const peer = (storeClient: Redis) => new RateLimiterRedis({ ...PEER_LIMITS, storeClient });

  async function compare(title: string, inFlight: number, subjectCount: number, count: number) {
    const load = { inFlight, count, subjects: subjectsOf(subjectCount) };
    const longer = { ...load, count: inFlight > 1 ? count * 4 : count };
    const samples = await takeTurns<string>(
      {
        chargepool: ours(charges, longer),
        [PEER]: theirs(peer(plain), load),
        [`${PEER}, auto-pipelining`]: theirs(peer(pipelined), load),
        floor: inFlight === 1 ? bareScript(plain, load) : bareBatch(plain, longer),
      },
      inFlight === 1 ? 101 : undefined,
    );
    const [best] = [samples[PEER]!, samples[`${PEER}, auto-pipelining`]!].sort((a, b) => rate(b) - rate(a));
    printSamples(title, samples);
    printFigure('charges a second, × the better peer', ratio(samples.chargepool!, best!));
    printFigure('the floor, likewise', ratio(samples.floor!, best!));
    return ratio(samples.chargepool!, best!, 'p99');
  }

  try {
    printFigure(
      'p99, × the same peer',
      await compare('Redis, 256 in flight, 10,000 subjects', 256, 10_000, 40_000),
    );
    await compare('Redis, 256 in flight, one bucket', 256, 1, 60_000);
    await compare('Redis, one call at a time', 1, 1000, 1000);
    await checkBooks();
  } finally {
    for (const client of [own, plain, pipelined]) client.disconnect();
    await server.stop();
  }

  /** Every result was checked on its own; this checks that a batch's results add up. */
  async function checkBooks(): Promise<void> {
    await ours(charges, { count: 50_000, inFlight: 256, subjects: ['audited'] })();
    const { current } = await charges.getChargeState('api', { subject: 'audited' });
    if (current !== 1e9 - 50_000) throw new Error(`50,000 charges left ${current}.`);
  }
}
