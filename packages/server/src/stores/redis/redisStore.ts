import type { Address } from '../../ledger/types.ts';
import type { ChargeStore } from '../contract.ts';
import { checkOptions } from '../options.ts';
import { splitting } from '../places/split.ts';
import { Batcher, unbatched } from '../queues/Batcher.ts';
import { Guesses } from '../queues/Guesses.ts';
import { requestsAreIsolated } from '../queues/requestsAreIsolated.ts';
import { storeOf } from '../step/backend.ts';
import { escapeKeyPart, keyOf } from '../step/keys.ts';
import type { Submit } from '../step/Step.ts';
import { type ChargeRedis, driverFor } from './drivers.ts';
import { evictionCheck } from './evictionCheck.ts';
import { laneSender } from './laneSender.ts';
import { scriptRunner } from './scriptRunner.ts';
import { checkShards, shardedKey, slotOfShard } from './shards.ts';
import { SLOTS, slotOf, tagFor } from './slots.ts';

/** Options of `redisStore`. */
export interface RedisStoreOptions {
  /** Keep each script to one hash slot. Default: true for the Cluster clients of ioredis, iovalkey and node-redis. */
  cluster?: boolean;
  /** Let concurrent calls share a trip. Default: true, except on Cloudflare Workers and Vercel's Edge runtime. */
  batch?: boolean;
  /** Puts subjects in this many hash slots, so that their calls share trips. It is another key layout: see `moveBuckets`. */
  shards?: number;
}

/** A full batch holds Redis for about a quarter of a millisecond, and several are in flight under load. */
const BATCHING = { maxWeight: 128, maxInFlight: 32 };

/**
 * Keeps buckets in Redis. The `redis` option of `createChargeSystem` is this with its defaults.
 *
 * @example
 * createChargeSystem({ pools, store: redisStore(clientBehindAClusterProxy, { cluster: true }) });
 */
export function redisStore(redis: ChargeRedis, options: RedisStoreOptions = {}): ChargeStore {
  const warnings = checkOptions('redisStore', options, {
    cluster: 'truthy',
    batch: 'truthy',
    shards: 'checked',
  });
  const driver = driverFor(redis);
  const checkEviction = evictionCheck(driver);
  const run = scriptRunner(driver);
  const guesses = new Guesses();
  const {
    shards,
    cluster = driver.isCluster || shards !== undefined,
    batch = !requestsAreIsolated(),
  } = options;
  checkShards(shards);

  function channel(laneTag: string): Submit {
    const shardedKeyOf = (entry: Address) =>
      entry.subject === ''
        ? keyOf(entry)
        : shardedKey(entry.pool.prefix, laneTag, escapeKeyPart(entry.subject), entry.pool.name);
    const send = laneSender(
      run,
      checkEviction,
      guesses,
      laneTag,
      shards === undefined ? keyOf : shardedKeyOf,
    );
    return batch ? new Batcher(send, BATCHING).submit : unbatched(send);
  }
  const source = { kind: 'redis', driver, cluster, shards } as const;
  if (!cluster) return storeOf({ submit: channel('0'), source, warnings });

  function slotFor(entry: Address): number {
    const hasOwnTag = driver.keyPrefix.includes('{') || entry.pool.prefix.includes('{');
    if (entry.subject === '' || (hasOwnTag && shards === undefined))
      return slotOf(driver.keyPrefix + keyOf(entry));
    if (hasOwnTag) throw new TypeError('shards cannot be used with a hash tag in keyPrefix.');
    const tag = escapeKeyPart(entry.subject);
    return shards === undefined ? slotOf(tag) : slotOfShard(tag, shards);
  }
  const channels = new Array<Submit | undefined>(SLOTS);
  function channelOf(slot: number): Submit {
    channels[slot] ??= channel(tagFor(slot));
    return channels[slot];
  }
  return storeOf({ submit: splitting(slotFor, channelOf), placeOf: slotFor, source, warnings });
}
