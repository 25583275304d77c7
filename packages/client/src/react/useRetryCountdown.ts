import { formatRetryTime } from '@chargepool/wire';
import { getChargeError } from '../getChargeError.ts';
import { useNow, useRenderAt } from './useNow.ts';

/** What `useRetryCountdown` returns. */
export interface RetryCountdown {
  /** Infinity if waiting can never help, and for a time that is still to come while the page hydrates. */
  remainingMs: number;
  /** `remainingMs` in words, such as `45s`; empty if waiting can never help. */
  text: string;
  /** True when the wait is over, or there is none. */
  ready: boolean;
}

/**
 * Counts down, each second, to a refusal's retry time or to a time from `affordableAt`.
 *
 * @example
 * const { text, ready } = useRetryCountdown(mutation.error);
 * return <button disabled={!ready}>{ready ? 'Ask' : `Back in ${text}`}</button>;
 */
export function useRetryCountdown(
  errorOrTime: unknown,
  options?: { locale?: string | string[] | undefined },
): RetryCountdown {
  const refusal = getChargeError(errorOrTime);
  const now = useNow();
  let remainingMs = 0;
  // The server's HTML has no clock to count by, and must not offer what cannot be paid for.
  const isUnknown = now === undefined && typeof errorOrTime === 'number' && errorOrTime > 0;
  if (refusal?.retryAt === null || errorOrTime === Infinity || isUnknown) remainingMs = Infinity;
  else if (refusal)
    remainingMs = now === undefined ? refusal.retryAfterMs : Math.max(0, refusal.retryAt - now);
  else if (typeof errorOrTime === 'number' && now !== undefined && errorOrTime > now)
    remainingMs = errorOrTime - now;

  const counting = remainingMs > 0 && remainingMs < Infinity;
  useRenderAt(counting && now !== undefined ? now + (remainingMs % 1000 || 1000) : Infinity);
  return {
    remainingMs,
    text: remainingMs < Infinity ? formatRetryTime(remainingMs, options) : '',
    ready: remainingMs === 0,
  };
}
