// One round of jobs in a process that has seen none of their subjects, time zones or anchors.
import { Redis } from 'ioredis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import { PEER_LIMITS, subjectsOf } from './limiters.ts';
import { barePlan, ourPlan, ownCalendars, theirPlan } from './plans.ts';

export interface ColdJob {
  port: number;
  count: number;
  limiter: 'chargepool' | 'floor' | 'peer';
  enableAutoPipelining: boolean;
}

process.on('message', async ({ port, count, limiter, enableAutoPipelining }: ColdJob) => {
  const redis = new Redis(port, '127.0.0.1', { enableAutoPipelining });
  await redis.ping();
  const load = { count, inFlight: 256, subjects: subjectsOf(count) };
  const plan = { callerOf: ownCalendars };
  const round = await {
    chargepool: () => ourPlan({ redis }, load, plan),
    floor: () => barePlan(redis, load, plan),
    peer: () =>
      theirPlan((keyPrefix) => new RateLimiterRedis({ ...PEER_LIMITS, keyPrefix, storeClient: redis }), load),
  }[limiter]();
  process.send!(await round());
});
