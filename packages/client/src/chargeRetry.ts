import type { Duration } from '@chargepool/wire';
import { getChargeError } from './getChargeError.ts';
import { checkedMaxWait, exhausted, hadStarted, isWorthWaiting, withJitter } from './retryPolicy.ts';

/** Options of `chargeRetry`. */
export interface ChargeRetryOptions {
  /** Give up at once if the server names a longer wait. Default `'30s'`. */
  maxWait?: Duration;
}

/**
 * `retry` and `retryDelay` for React Query. A refusal is retried after the server's wait, unless that is too long
 * or cannot help. It is retried three times at most, as any other error is in a browser.
 *
 * @example
 * new QueryClient({ defaultOptions: { queries: chargeRetry({ maxWait: '10s' }) } });
 */
export function chargeRetry({ maxWait = '30s' }: ChargeRetryOptions = {}): {
  retry: (failureCount: number, error: unknown) => boolean;
  retryDelay: (failureCount: number, error: unknown) => number;
} {
  const maxWaitMs = checkedMaxWait(maxWait);
  return {
    retry(failureCount, error) {
      if (exhausted.has(error as object)) return false;
      const refusal = getChargeError(error);
      // On a server React Query repeats nothing.
      const isServer = typeof window === 'undefined' || 'Deno' in globalThis;
      return (
        failureCount < 3 && (refusal ? isWorthWaiting(refusal, maxWaitMs) && !hadStarted(error) : !isServer)
      );
    },
    retryDelay(failureCount, error) {
      const refusal = getChargeError(error);
      return refusal?.retryAt ? withJitter(refusal.retryAfterMs) : Math.min(1000 * 2 ** failureCount, 30_000);
    },
  };
}
