import { MAX_TIME } from '../stores/format.ts';
import { memoryStore } from '../stores/memory/memoryStore.ts';
import { redisStore } from '../stores/redis/redisStore.ts';
import type { Outcome } from '../stores/types.ts';
import type { Call } from './charging/Call.ts';
import { checkConfig, type Pools } from './config/config.ts';
import { DenyCache } from './guard/DenyCache.ts';
import { GuardedStore, type GuardOptions } from './guard/GuardedStore.ts';
import { Reporter } from './Reporter.ts';
import { show } from './show.ts';
import type { ChargeConfig } from './types.ts';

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

export function createRuntime(config: ChargeConfig): Runtime {
  const pools = checkConfig(config);
  const { clock, onStoreError, timeoutMs = 1000, devBypass = false, denyCacheMs = 0 } = config;
  const now = clock ? () => checkedTime(clock()) : () => Date.now();
  const reporter = new Reporter(config);
  const denyCache = denyCacheMs > 0 ? new DenyCache(denyCacheMs) : undefined;
  const guard: GuardOptions = {
    timeoutMs,
    now,
    changedLate: (step) => denyCache?.clear(step),
    reversalFailed: (step, cause) => reporter.storeError(step, cause),
  };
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

/** Runs anything but a charge on one store. A failure is reported, and gives undefined. */
export async function attempt(
  { reporter, denyCache }: Runtime,
  store: GuardedStore,
  call: Call,
): Promise<Outcome | undefined> {
  if (call.entries.length === 0) return { ok: true, buckets: [], short: undefined };
  const stale = call.kind === 'read' ? undefined : denyCache;
  stale?.clear(call);
  reporter.sending(call);
  const outcome = await store.run<Call, Outcome | undefined>(call, {
    answered: (_, answer) => answer,
    failed: (_, cause) => void reporter.storeError(call, cause),
  });
  stale?.clear(call);
  return outcome;
}

function checkedTime(time: number | Date): number {
  const ms = time instanceof Date ? time.getTime() : time;
  if (typeof ms === 'number' && ms >= 0 && ms <= MAX_TIME) return Math.floor(ms);
  throw new RangeError(`clock must return epoch milliseconds or a Date, not ${show(ms)}.`);
}
