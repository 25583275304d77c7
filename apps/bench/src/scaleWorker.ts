// One limiter with a number of live subjects, in a process of its own so that its heap can be weighed.
import { memoryStore } from '@chargepool/server';
import { Redis } from 'ioredis';
import { RateLimiterMemory, RateLimiterRedis } from 'rate-limiter-flexible';
import { ourLimiter, ours, PEER_LIMITS, subjectsOf, theirs } from './limiters.ts';
import type { Contender } from './measure.ts';

interface Population {
  peer: boolean;
  size: number;
  redisPort?: number | undefined;
}

let contender: Contender | undefined;

/** Charges every subject once, and gives the heap bytes that each took. */
async function populate({ peer, size, redisPort }: Population): Promise<number> {
  const subjects = subjectsOf(size);
  const redis = redisPort ? new Redis(redisPort, '127.0.0.1', { enableAutoPipelining: peer }) : undefined;
  const heap = () => {
    globalThis.gc!();
    return process.memoryUsage().heapUsed;
  };
  const before = heap();
  const inFlight = redis ? 256 : 1;
  const limiter = peer
    ? redis
      ? new RateLimiterRedis({ ...PEER_LIMITS, storeClient: redis })
      : new RateLimiterMemory({ ...PEER_LIMITS, keyPrefix: '' })
    : ourLimiter(redis ? { redis } : { store: memoryStore({ maxBuckets: size }) });
  const loop = (count: number) =>
    'consume' in limiter
      ? theirs(limiter, { subjects, inFlight, count })
      : ours(limiter, { subjects, inFlight, count });
  await loop(size)();
  contender = loop(redis ? 150_000 : 1_000_000);
  return (heap() - before) / size;
}

process.on('message', async (population: Population) => {
  process.send!(contender ? await contender() : { heapBytes: await populate(population) });
});
