import { MAX_TIME } from '../ledger/amount.ts';
import { outcomeOf } from '../ledger/effects.ts';
import { isBalance } from '../ledger/kinds/states.ts';
import type { Outcome } from '../ledger/types.ts';
import { show } from '../show.ts';
import type { ChargeStore } from '../stores/contract.ts';
import { memoryStore } from '../stores/memory/memoryStore.ts';
import { redisStore } from '../stores/redis/redisStore.ts';
import { backendOf } from '../stores/step/backend.ts';
import { Alerts } from './Alerts.ts';
import type { Call } from './Call.ts';
import { checkConfig } from './config/config.ts';
import type { Pool, Pools } from './config/Pool.ts';
import { Events } from './Events.ts';
import { DenyCache } from './guard/DenyCache.ts';
import { GuardedStore, type GuardOptions } from './guard/GuardedStore.ts';
import { OwedQueue } from './guard/OwedQueue.ts';
import { Pages } from './journal/Pages.ts';
import { checkNamedPools, checkSharing } from './mistakes.ts';
import type { Reporter } from './Reporter.ts';
import type { SystemConfig } from './types.ts';

/** Longer than a charge's default deadline, because no caller waits for an alert or a flush. */
const BACKGROUND_TIMEOUT_MS = 5000;

/** The parts that a system's methods share. */
export interface Runtime {
  readonly pools: Pools;
  /** Whole epoch milliseconds. */
  readonly now: () => number;
  readonly store: GuardedStore;
  readonly fallback: GuardedStore | undefined;
  /** The same store for alerts, usage and journals' pages, with a breaker of its own, so that their trouble refuses no call. */
  readonly backgroundStore: GuardedStore;
  /** The same store with no guard, for what is no step: listing keys, and removing them. */
  readonly bareStore: ChargeStore;
  readonly owed: OwedQueue;
  readonly allowOnError: boolean;
  readonly devBypass: boolean;
  readonly denyCache: DenyCache | undefined;
  readonly reporter: Reporter;
  readonly events: Events;
}

export function createRuntime(config: SystemConfig): Runtime {
  const { pools, reporter } = checkConfig(config);
  const { clock, onStoreError, timeoutMs = 1000, devBypass = false, denyCacheMs = 0 } = config;
  const now = clock ? () => checkedTime(clock()) : () => Date.now();

  const denyCache = denyCacheMs > 0 ? new DenyCache(denyCacheMs) : undefined;
  checkSharing(reporter, pools, config.store ?? config.redis);
  const bareStore = config.store ?? (config.redis ? redisStore(config.redis) : memoryStore());
  const store = backendOf(bareStore);
  const fallback = typeof onStoreError === 'object' ? backendOf(onStoreError) : undefined;
  checkNamedPools(reporter, pools, store.poolIds);
  for (const text of [store, fallback].flatMap((each) => each?.warnings ?? [])) reporter.mistake(text, text);
  const owed: OwedQueue = new OwedQueue((...failure) => events.storeError(...failure));
  const backgroundStore = new GuardedStore(store, {
    timeoutMs: Math.max(timeoutMs, BACKGROUND_TIMEOUT_MS),
    lenient: false,
    now,
    changedLate() {},
    owed,
    reporter,
    events: { sending() {}, storeError: (_, cause) => reporter.failure('The store failed', cause) },
  });
  const events = new Events(
    reporter,
    reporter.has('onAlert') ? new Alerts(backgroundStore) : undefined,
    [...pools.values()].some(({ journalMs }) => journalMs) ? new Pages(backgroundStore) : undefined,
  );
  const guard: GuardOptions = {
    timeoutMs,
    lenient: onStoreError !== undefined && onStoreError !== 'deny',
    now,
    changedLate: (step) => denyCache?.clear(step),
    owed,
    reporter,
    events,
  };
  return {
    pools,
    now,
    store: new GuardedStore(store, guard),
    fallback: fallback && new GuardedStore(fallback, { ...guard, isFallback: true }),
    backgroundStore,
    bareStore,
    owed,
    allowOnError: onStoreError === 'allow',
    devBypass,
    denyCache,
    reporter,
    events,
  };
}

/** Money and keys never go to the fallback store, where they would be lost when the store returns. */
export function mayFallBack({ entries, records }: Call): boolean {
  return records.length === 0 && !entries.some(({ limits }) => isBalance(limits));
}

/**
 * Runs a call on one store, past the deny cache. A failure is reported, and gives undefined.
 * `landed` hears if it took effect, even if that turns out after its deadline.
 */
export async function attempt(
  { denyCache }: Runtime,
  store: GuardedStore,
  call: Call,
  landed?: Call['landedLate'],
): Promise<Outcome<Pool> | undefined> {
  const cacheToClear = call.kind === 'read' ? undefined : denyCache;
  cacheToClear?.clear(call);
  call.landedLate = landed;
  const outcome = call.addresses.length === 0 ? outcomeOf<Pool>('applied', []) : await store.ask(call);
  cacheToClear?.clear(call);
  if (outcome?.ok) landed?.(outcome);
  return outcome;
}

/** `attempt` on the store, and if that fails on the fallback store. */
export async function withFallback(
  runtime: Runtime,
  call: Call,
  landed?: Call['landedLate'],
): Promise<Outcome<Pool> | undefined> {
  const outcome = await attempt(runtime, runtime.store, call, landed);
  if (outcome || !runtime.fallback || !mayFallBack(call)) return outcome;
  return attempt(runtime, runtime.fallback, call.afresh(), landed);
}

function checkedTime(time: number | Date): number {
  const ms = time instanceof Date ? time.getTime() : time;
  if (typeof ms === 'number' && ms >= 0 && ms <= MAX_TIME) return Math.floor(ms);
  throw new RangeError(`clock must return epoch milliseconds or a Date, not ${show(ms)}.`);
}
