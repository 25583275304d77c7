import { MAX_TIME } from '../stores/format.ts';
import { memoryStore } from '../stores/memory/memoryStore.ts';
import { isRecord } from '../stores/payment.ts';
import { redisStore } from '../stores/redis/redisStore.ts';
import type { Step } from '../stores/Step.ts';
import type { Outcome } from '../stores/types.ts';
import { checkConfig, type Pool, type Pools } from './config/config.ts';
import { DenyCache } from './guard/DenyCache.ts';
import { GuardedStore, type GuardOptions } from './guard/GuardedStore.ts';
import { checkSharing } from './mistakes.ts';
import type { Reporter } from './Reporter.ts';
import { show } from './show.ts';
import type { SystemConfig } from './types.ts';

/** The parts that a system's methods share. */
export interface Runtime {
  readonly pools: Pools;
  /** Whole epoch milliseconds. */
  readonly now: () => number;
  readonly store: GuardedStore;
  readonly fallback: GuardedStore | undefined;
  readonly allowOnError: boolean;
  readonly devBypass: boolean;
  readonly denyCache: DenyCache | undefined;
  readonly reporter: Reporter;
}

export function createRuntime(config: SystemConfig): Runtime {
  const { pools, reporter } = checkConfig(config);
  const { clock, onStoreError, timeoutMs = 1000, devBypass = false, denyCacheMs = 0 } = config;
  const now = clock ? () => checkedTime(clock()) : () => Date.now();

  const denyCache = denyCacheMs > 0 ? new DenyCache(denyCacheMs) : undefined;
  const guard: GuardOptions = {
    timeoutMs,
    lenient: onStoreError !== undefined && onStoreError !== 'deny',
    now,
    changedLate: (step) => denyCache?.clear(step),
    reporter,
  };
  checkSharing(reporter, pools, config.store ?? config.redis);
  const store = config.store ?? (config.redis ? redisStore(config.redis) : memoryStore());
  return {
    pools,
    now,
    store: new GuardedStore(store, guard),
    fallback: typeof onStoreError === 'object' ? new GuardedStore(onStoreError, guard) : undefined,
    allowOnError: onStoreError === 'allow',
    devBypass,
    denyCache,
    reporter,
  };
}

/** Money and keys never go to the fallback store, where they would be lost when the store returns. */
export function mayFallBack({ entries }: Step): boolean {
  return entries.every((entry) => entry.limits.algorithm !== 'b' && !isRecord(entry));
}

/** Runs a step on one store, past the deny cache. A failure is reported, and gives undefined. */
export async function attempt(
  { denyCache }: Runtime,
  store: GuardedStore,
  step: Step<Pool>,
): Promise<Outcome | undefined> {
  if (step.entries.length === 0) return { ok: true, buckets: [], short: undefined };
  const stale = step.kind === 'read' ? undefined : denyCache;
  stale?.clear(step);
  const outcome = await store.run(step, (_, answer) => answer);
  stale?.clear(step);
  return outcome;
}

function checkedTime(time: number | Date): number {
  const ms = time instanceof Date ? time.getTime() : time;
  if (typeof ms === 'number' && ms >= 0 && ms <= MAX_TIME) return Math.floor(ms);
  throw new RangeError(`clock must return epoch milliseconds or a Date, not ${show(ms)}.`);
}
