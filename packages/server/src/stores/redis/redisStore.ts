import { Batcher, unbatched } from '../Batcher.ts';
import type { ChargeStore } from '../contract.ts';
import { bucketKey } from '../keys.ts';
import { requestsAreIsolated } from '../requestsAreIsolated.ts';
import type { Step } from '../Step.ts';
import { applyOf } from '../submit.ts';
import type { Entry, Outcome } from '../types.ts';
import { acrossSlots } from './acrossSlots.ts';
import { type ChargeRedis, driverFor } from './drivers.ts';
import { laneSender } from './laneSender.ts';
import { scriptRunner } from './scriptRunner.ts';
import { slotOf, tagFor } from './slots.ts';

/** Options of `redisStore`. */
export interface RedisStoreOptions {
  /** Keep each script to one hash slot. Default: true for the Cluster clients of ioredis, iovalkey and node-redis. */
  cluster?: boolean;
  /** Let concurrent calls share a trip. Default: true, except on Cloudflare Workers and Vercel's Edge runtime. */
  batch?: boolean;
}

type Apply = (step: Step) => Promise<Outcome>;

/** A full batch holds Redis for about a quarter of a millisecond, and several are in flight under load. */
const BATCHING = { maxWeight: 128, maxInFlight: 32 };

/**
 * Keeps buckets in Redis. The `redis` option of `createChargeSystem` is this with its defaults.
 *
 * @example
 * createChargeSystem({ pools, store: redisStore(clientBehindAClusterProxy, { cluster: true }) });
 */
export function redisStore(redis: ChargeRedis, options: RedisStoreOptions = {}): ChargeStore {
  const driver = driverFor(redis);
  const run = scriptRunner(driver);
  const { cluster = driver.isCluster, batch = !requestsAreIsolated() } = options;

  function channel(laneTag: string): Apply {
    const send = laneSender(run, laneTag);
    return applyOf(batch ? new Batcher(send, BATCHING).submit : unbatched(send));
  }
  if (!cluster) return { apply: channel('0') };

  const channels = new Map<number, Apply>();
  function apply(step: Step): Promise<Outcome> {
    const parts = new Map<number, Entry[]>();
    for (const entry of step.entries) {
      const slot = slotOf(driver.keyPrefix + bucketKey(entry));
      parts.set(slot, [...(parts.get(slot) ?? []), entry]);
    }
    if (parts.size > 1) return acrossSlots(step, [...parts.values()], apply);
    const slot = parts.keys().next().value!;
    if (!channels.has(slot)) channels.set(slot, channel(tagFor(slot)));
    return channels.get(slot)!(step);
  }
  return { apply };
}
