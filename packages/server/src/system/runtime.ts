import { MAX_TIME } from '../ledger/amount.ts';
import { isBalance } from '../ledger/kinds/states.ts';
import type { Pools } from '../ledger/Pool.ts';
import type { Outcome } from '../ledger/types.ts';
import { BACKEND } from '../sharedSymbols.ts';
import { show } from '../show.ts';
import type { ChargeStore } from '../stores/contract.ts';
import { RetryQueue } from '../stores/engine/RetryQueue.ts';
import type { Step, StepHost } from '../stores/engine/Step.ts';
import type { BuiltInStore } from '../stores/engine/userStore.ts';
import { memoryStore } from '../stores/memory/memoryStore.ts';
import { redisStore } from '../stores/redis/redisStore.ts';
import { isBetween } from '../validate.ts';
import { Alerts } from './Alerts.ts';
import { checkConfig } from './config/config.ts';
import { Events } from './Events.ts';
import { DenyCache } from './guard/DenyCache.ts';
import { GuardedStore, type GuardOptions, type OnLanded } from './guard/GuardedStore.ts';
import { Pages } from './journal/Pages.ts';
import { checkNamedPools, checkSharing } from './mistakes.ts';
import type { Reporter } from './Reporter.ts';
import type { SystemConfig } from './types.ts';

/** Longer than a charge's default deadline, because no caller waits for an alert or a flush. */
const BACKGROUND_TIMEOUT_MS = 5000;

/** The parts that a system's methods share. */
export interface Runtime extends StepHost {
  readonly pools: Pools;
  readonly reporter: Reporter;
  readonly events: Events;
  readonly store: GuardedStore;
  readonly fallback: GuardedStore | undefined;
  /** The same store for alerts, usage and journals' pages, with a breaker of its own, so that their trouble refuses no call. */
  readonly backgroundStore: GuardedStore;
  /** The same store with no guard, for listing and removing keys. */
  readonly bareStore: ChargeStore;
  readonly allowOnError: boolean;
  readonly devBypass: boolean;
  readonly denyCache: DenyCache | undefined;
}

export function createRuntime(config: SystemConfig): Runtime {
  const { pools, reporter, prefix } = checkConfig(config);
  const { clock, onStoreError = 'deny', timeoutMs = 1000, devBypass = false, denyCacheMs = 0 } = config;
  const bareStore: BuiltInStore = config.store ?? (config.redis ? redisStore(config.redis) : memoryStore());
  checkSharing(reporter, pools, config.store ?? config.redis);
  checkNamedPools(reporter, pools, bareStore[BACKEND]?.regions?.exact);

  const hasListeners = (['onEvent', 'onAlert', 'onAudit', 'waitUntil'] as const).some((name) =>
    reporter.has(name),
  );
  const backgroundStore = new GuardedStore(bareStore, {
    hasListeners: false,
    timeoutMs: Math.max(timeoutMs, BACKGROUND_TIMEOUT_MS),
    onError: (_, cause) => reporter.failure('The store failed', cause),
  });
  const alerts = reporter.has('onAlert') ? new Alerts(backgroundStore, reporter) : undefined;
  const pages = [...pools.values()].some(({ journalMs }) => journalMs)
    ? new Pages(backgroundStore)
    : undefined;
  const events = new Events(reporter, alerts, pages);
  const denyCache = denyCacheMs > 0 ? new DenyCache(denyCacheMs) : undefined;
  const guard: GuardOptions = {
    timeoutMs,
    denyCache,
    isLenient: onStoreError !== 'deny',
    hasListeners,
    onError: (step, cause) => events.storeError(step, cause),
  };
  return {
    prefix,
    now: clock ? () => checkedTime(clock()) : () => Date.now(),
    hasAudit: reporter.has('onAudit'),
    retries: new RetryQueue(timeoutMs),
    onDropped: (step, cause) => events.storeError(step, cause, 'A settlement was dropped'),
    pools,
    reporter,
    events,
    store: new GuardedStore(bareStore, guard),
    fallback:
      typeof onStoreError === 'object'
        ? new GuardedStore(onStoreError, { ...guard, isFallback: true })
        : undefined,
    backgroundStore,
    bareStore,
    allowOnError: onStoreError === 'allow',
    devBypass,
    denyCache,
  };
}

/** Money and keys never go to the fallback store, where they would be lost when the store returns. */
export function mayFallBack({ entries, records }: Step): boolean {
  return records.length === 0 && !entries.some(({ limits }) => isBalance(limits));
}

/** Asks the store, and if that fails the fallback store. */
export async function withFallback(
  { store, fallback }: Runtime,
  step: Step,
  onLanded?: OnLanded,
): Promise<Outcome | undefined> {
  return (
    (await store.ask(step, onLanded)) ??
    (mayFallBack(step) ? fallback?.ask(step.again(), onLanded) : undefined)
  );
}

function checkedTime(time: number | Date): number {
  const ms = time instanceof Date ? time.getTime() : time;
  if (isBetween(ms, 0, MAX_TIME)) return Math.floor(ms);
  throw new RangeError(`clock must return epoch milliseconds or a Date, not ${show(ms)}.`);
}
