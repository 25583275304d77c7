// One round of jobs in a process that has seen none of their subjects, time zones or anchors.
import { Redis } from 'ioredis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import { PEER_LIMITS, subjectsOf } from './limiters.ts';
import { ourPlan, ownCalendars, theirPlan } from './plans.ts';

export interface ColdJob {
  port: number;
  count: number;
  isPeer: boolean;
  enableAutoPipelining: boolean;
}

process.on('message', async ({ port, count, isPeer, enableAutoPipelining }: ColdJob) => {
  const redis = new Redis(port, '127.0.0.1', { enableAutoPipelining });
  await redis.ping();
  const load = { count, inFlight: 256, subjects: subjectsOf(count) };
  const round = isPeer
    ? theirPlan((keyPrefix) => new RateLimiterRedis({ ...PEER_LIMITS, keyPrefix, storeClient: redis }), load)
    : await ourPlan({ redis }, load, { callerOf: ownCalendars });
  process.send!(await round());
});
