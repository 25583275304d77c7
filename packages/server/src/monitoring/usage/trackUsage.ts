import { type Duration, parseDuration } from '@chargepool/wire';
import { runtimeOf } from '../../adapters/runtimeOf.ts';
import { poolOf } from '../../system/config/poolOf.ts';
import type { ChargeMethods } from '../../system/types.ts';
import { check, type Fields, field } from '../../validate.ts';
import { Books } from './Books.ts';
import { readReport, type UsageRange, type UsageReport } from './readReport.ts';

/** Options of `trackUsage`. */
export interface UsageOptions {
  /** How long figures are kept, from `'1h'` to `'400d'`. Default `'35d'`. */
  retention?: Duration | undefined;
  /** How soon after a charge it is stored, up to `'1h'`. Default `'10s'`. With `waitUntil`: `'1s'`, and 20 s at most. */
  flushInterval?: Duration | undefined;
}

/** The usage history of a system. */
export interface Usage<Id extends string = string> {
  /** What all processes have flushed, after a flush of this one. A range beyond the retention is cut. */
  report(poolId: Id, range?: UsageRange): Promise<UsageReport>;
  /** Stores what this process has summed. It rejects if the store fails, and keeps the figures for the next. */
  flush(): Promise<void>;
  /** Stops counting, and flushes. Call it before the process exits. */
  stop(): Promise<void>;
}

/** Cloudflare cancels `waitUntil` work 30 s after the response, and the flush itself needs some of that. */
const LONGEST_HELD_OPEN_MS = 20_000;

/** A flush that is this late belonged to a request that was cancelled. */
const LOST_FLUSH_MS = 30_000;

const between = (min: string, max: string) =>
  field(`a duration from '${min}' to '${max}'`, (value: Duration) => {
    const ms = typeof value === 'string' || typeof value === 'number' ? parseDuration(value) : NaN;
    return ms >= parseDuration(min) && ms <= parseDuration(max);
  });
const optionFields: Fields = {
  retention: between('1h', '400d'),
  flushInterval: between('1ms', '1h'),
};

/**
 * Sums what each pool charges and refuses in this process, and adds it to the system's store now and then.
 *
 * @example
 * const usage = trackUsage(charges, { retention: '35d' });
 * const { spent, series, top } = await usage.report('ai', { from: Date.now() - 86_400_000 });
 */
export function trackUsage<Id extends string>(
  charges: Pick<ChargeMethods<Id>, 'getChargeState'>,
  options: UsageOptions = {},
): Usage<Id> {
  const runtime = runtimeOf(charges);
  const { events, reporter } = runtime;
  check(optionFields, options, 'trackUsage');
  const isHeldOpen = reporter.has('waitUntil');
  const retention = Math.ceil(parseDuration(options.retention ?? '35d'));
  const wanted = parseDuration(options.flushInterval ?? (isHeldOpen ? '1s' : '10s'));
  const interval = isHeldOpen ? Math.min(wanted, LONGEST_HELD_OPEN_MS) : wanted;
  /** The flush that is due. If its request was cancelled, its timer never fires, and it is given up at `lostAt`. */
  let due: { lostAt: number; cancel(): void } | undefined;
  let isStopped = false;

  function flushSoon(now: number): void {
    if (due !== undefined && now < due.lostAt) return;
    const waited = new Promise<boolean>((resolve) => {
      const timer = setTimeout(() => resolve(true), interval);
      if (!isHeldOpen) timer.unref?.();
      due = {
        lostAt: now + interval + LOST_FLUSH_MS,
        cancel() {
          clearTimeout(timer);
          resolve(false);
        },
      };
    });
    reporter.background(
      waited.then((isDue) => (isDue ? flush() : undefined)),
      'Usage could not be flushed',
    );
  }

  async function flush(): Promise<void> {
    due?.cancel();
    due = undefined;
    try {
      await books.flush();
    } catch (error) {
      // Under `waitUntil`, retries would hold the request open for the whole outage. The next charge makes one.
      if (!isHeldOpen && !isStopped) flushSoon(runtime.now());
      throw error;
    }
  }

  const books = new Books(runtime, retention, flushSoon);
  // A second tracker on one system would count everything twice, as after a hot reload.
  if (events.bookkeeper)
    reporter.mistake(
      'trackUsage',
      'trackUsage was called twice for one system. Only the later one counts from now on.',
    );
  events.bookkeeper = books;

  return {
    flush,
    async report(poolId, range = {}) {
      const pool = poolOf(runtime.pools, poolId);
      await flush().catch((cause) => reporter.failure('Usage could not be flushed', cause));
      return readReport(runtime, retention, pool, range);
    },
    stop() {
      isStopped = true;
      if (events.bookkeeper === books) events.bookkeeper = undefined;
      return flush();
    },
  };
}
