import type { Address } from '../../ledger/types.ts';
import { requestsAreIsolated } from '../../platform.ts';
import { BOOLEAN, checkOptions } from '../../validate.ts';
import type { ChargeStore } from '../contract.ts';
import { storeOf } from '../engine/builtInStore.ts';
import type { Database } from '../engine/Database.ts';
import type { Place, Step, StepHost } from '../engine/Step.ts';
import { runUnqueued, StepQueue } from '../engine/StepQueue.ts';
import { ValueCache } from '../engine/ValueCache.ts';
import { escapeKeyPart } from '../keys.ts';
import { connector } from './connector.ts';
import { type ChargeRedis, driverFor } from './drivers.ts';
import { redisKeyMethods } from './keyMethods.ts';
import { SHARDS, shardedKey, slotOfShard } from './shards.ts';
import { slotOf, tagFor } from './slots.ts';

/** Options of `redisStore`. */
export interface RedisStoreOptions {
  /** Keep each script to one hash slot. Default: true for the Cluster clients of ioredis, iovalkey and node-redis. */
  cluster?: boolean;
  /** Let concurrent calls share a trip. Default: true, except on Cloudflare Workers and Vercel's Edge runtime. */
  batch?: boolean;
  /** Puts subjects in this many hash slots, so that their calls share trips. It is another key layout: see `moveBuckets`. */
  shards?: number;
}

/** A full round holds Redis for about a quarter of a millisecond, and several are in flight under load. */
const LIMITS = { maxRounds: 32, maxKeys: 96, maxSize: 128 };

/**
 * Keeps buckets in Redis. The `redis` option of `createChargeSystem` is this with its defaults.
 *
 * @example
 * createChargeSystem({ pools, store: redisStore(clientBehindAClusterProxy, { cluster: true }) });
 */
export function redisStore(redis: ChargeRedis, options: RedisStoreOptions = {}): ChargeStore {
  checkOptions({ cluster: BOOLEAN, batch: BOOLEAN, shards: SHARDS }, options, 'redisStore');
  const driver = driverFor(redis);
  const {
    shards,
    cluster = driver.isCluster || shards !== undefined,
    batch = !requestsAreIsolated(),
  } = options;
  const [connect, cache] = [connector(driver), new ValueCache()];
  /** One for each hash slot. A server that is no Cluster needs only one. */
  const queues = new Map<Place | undefined, (step: Step) => undefined>();
  let host: StepHost | undefined;

  function newQueue(slot: Place | undefined): (step: Step) => undefined {
    const tag = `{${slot === undefined ? 0 : tagFor(slot as number)}}`;
    const database: Database = {
      connect,
      cache,
      marksEveryWrite: true,
      markerStart: (step) => step.host.prefix + tag,
    };
    return batch ? new StepQueue(database, LIMITS).submit : (step) => runUnqueued(database, step);
  }

  function submit(step: Step, slot: Place | undefined): undefined {
    host = step.host;
    if (shards)
      step.keys = step.addresses.map(({ key, subject }) =>
        subject === '' ? key : shardedKey(key, tagFor(slot as number)),
      );
    if (!queues.has(slot)) queues.set(slot, newQueue(slot));
    queues.get(slot)!(step);
  }

  function placeOf({ key, subject }: Address, step: Step): number {
    if (!shards || subject === '') return slotOf(driver.keyPrefix + key);
    if ((driver.keyPrefix + step.host.prefix).includes('{'))
      throw new TypeError('shards cannot be used with a hash tag in keyPrefix.');
    return slotOfShard(escapeKeyPart(subject), shards);
  }

  // Redis knows only how long a key has left, so a listed expiry goes by the clock of the system that is asking.
  const keyMethods = redisKeyMethods(driver, cluster, shards, () => (host ?? Date).now());
  return storeOf({ submit, placeOf: cluster ? placeOf : undefined, needsEntries: true }, keyMethods);
}
