import { MAX_TIMER_MS, parseDuration } from '@chargepool/wire';
import { costOf } from '../../ledger/operations.ts';
import { requestsAreIsolated } from '../../platform.ts';
import { show } from '../../show.ts';
import type { FullCaller } from '../arguments.ts';
import type { Runtime } from '../runtime.ts';
import type { Caller, ChargeResult, Costs } from '../types.ts';
import { chargeEntries } from './entries.ts';

const BUSY_POLL_MS = 100;

type Refused = Extract<ChargeResult, { code: 'OUT_OF_CHARGE' }>;

/** The waiters for one bucket, or one set of buckets. Only the first asks the store. */
interface Line {
  readonly waiters: Set<() => void>;
  /** What the first was last told, and when it will ask again. */
  refusal?: { result: Refused; until: number };
}

/** `waitForCharge`. Waiters in one process go first come, first served, so that the calls grow with their number. */
export function createWaiter(
  runtime: Runtime,
  consume: (target: string | Costs, caller: Caller) => Promise<ChargeResult>,
): (target: string | Costs, options: FullCaller) => Promise<ChargeResult> {
  const lines = new Map<string, Line>();

  return async (target, options) => {
    const entries = chargeEntries(runtime, target, options, 0).filter((entry) => costOf(entry) > 0);
    const { timeout = Infinity, signal } = options;
    if (signal && typeof signal.addEventListener !== 'function')
      throw new TypeError(`signal must be an AbortSignal, such as controller.signal, not ${show(signal)}.`);
    const patience = parseDuration(timeout);
    if (Number.isNaN(patience)) throw new TypeError(`timeout must be a duration, not ${show(timeout)}.`);
    const giveUpAt = performance.now() + patience;
    const joined: string[] = [];
    let wake = () => {};
    const self = () => wake();

    /** Resolves after `ms`, or as soon as the signal aborts or, if `inLine`, there is news from the front. */
    function pause(ms: number, inLine: boolean): Promise<void> {
      return new Promise((resolve) => {
        const end = () => {
          clearTimeout(timer);
          signal?.removeEventListener('abort', end);
          resolve();
        };
        const timer = ms < Infinity ? setTimeout(end, Math.min(ms, MAX_TIMER_MS)) : undefined;
        wake = inLine ? end : () => {};
        signal?.addEventListener('abort', end);
      });
    }

    /** Waits until this waiter is the first. Gives a refusal if those ahead will outlast its patience. */
    async function join(key: string): Promise<Refused | undefined> {
      const line = lines.get(key) ?? { waiters: new Set() };
      lines.set(key, line);
      line.waiters.add(self);
      joined.push(key);
      while (firstOf(line) !== self) {
        signal?.throwIfAborted();
        const { result, until = 0 } = line.refusal ?? {};
        const now = performance.now();
        if (result && (result.reason === 'busy' ? now : Math.max(until, now)) >= giveUpAt) {
          const cost = (entries.filter(({ pool }) => pool.id === result.poolId).map(costOf)[0] ?? 0) / 1000;
          return { ...result, cost, retryAfterMs: Math.max(1, Math.ceil(until - now)) };
        }
        await pause(result ? giveUpAt - now : Infinity, true);
      }
      return undefined;
    }

    function leave(key: string): void {
      const line = lines.get(key)!;
      line.waiters.delete(self);
      if (line.waiters.size === 0) lines.delete(key);
      else firstOf(line)();
    }

    // A request on Workers cannot wait for another, and a cost above the maximum may never be affordable.
    const queues =
      entries.length > 0 &&
      !requestsAreIsolated() &&
      entries.every((entry) => costOf(entry) <= entry.limits.max);
    try {
      let behind = queues
        ? await join(
            entries
              .map(({ key }) => key)
              .sort()
              .join('\n'),
          )
        : undefined;
      while (!behind) {
        signal?.throwIfAborted();
        const result = await consume(target, options);
        if (signal?.aborted) {
          if (result.ok) await (result.replayed ? result.release() : result.refund());
          throw signal.reason;
        }
        if (result.ok || result.code !== 'OUT_OF_CHARGE') return result;
        // Nobody knows when a slot will be free, so it is asked for until the timeout.
        const wait =
          result.reason === 'busy'
            ? Math.min(result.retryAfterMs, BUSY_POLL_MS, giveUpAt - performance.now())
            : result.retryAfterMs;
        const until = performance.now() + wait;
        if (result.reason === 'busy' ? wait <= 0 : until > giveUpAt) return result;

        // Those who want several buckets also take turns at the one that is short, which others may share.
        const short = entries.find(({ pool }) => pool.id === result.poolId)!.key;
        if (queues && !joined.includes(short)) {
          for (const key of joined.splice(1)) leave(key);
          behind = await join(short);
          continue;
        }
        for (const line of joined.map((key) => lines.get(key)!)) {
          line.refusal = { result, until };
          for (const waiter of line.waiters) waiter();
        }
        await pause(wait, false);
      }
      return behind;
    } finally {
      for (const key of joined) leave(key);
    }
  };
}

function firstOf({ waiters }: Line): () => void {
  return waiters.values().next().value!;
}
