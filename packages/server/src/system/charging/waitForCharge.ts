import { MAX_TIMER_MS, parseDuration } from '@chargepool/wire';
import { show } from '../show.ts';
import type { ChargeResult, WaitOptions } from '../types.ts';

/** Repeats `consume` after each wait that it names, until it succeeds or cannot within the timeout. */
export async function waitForCharge(
  consume: () => Promise<ChargeResult>,
  { timeout = Infinity, signal }: WaitOptions,
): Promise<ChargeResult> {
  let patience = parseDuration(timeout);
  if (Number.isNaN(patience)) throw new TypeError(`timeout must be a duration, not ${show(timeout)}.`);
  const giveUpAt = performance.now() + patience;
  for (; ; patience = giveUpAt - performance.now()) {
    signal?.throwIfAborted();
    const result = await consume();
    if (signal?.aborted) {
      if (result.ok) await result.refund();
      throw signal.reason;
    }
    if (result.ok || result.code !== 'OUT_OF_CHARGE' || result.retryAfterMs > patience) return result;
    await pause(Math.min(result.retryAfterMs, MAX_TIMER_MS), signal);
  }
}

/** Resolves after `ms`, or as soon as the signal aborts. */
function pause(ms: number, signal: AbortSignal | undefined): Promise<void> {
  return new Promise((resolve) => {
    const wake = () => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const timer = setTimeout(wake, ms);
    signal?.addEventListener('abort', wake);
  });
}
