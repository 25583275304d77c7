import { type ChargeError, type ChargeState, timeOfAmount } from '@chargepool/wire';
import { checkField, oneOf, required } from '../validate.ts';
import type { HeaderFormat } from './types.ts';

export function statusOf(error: ChargeError): 400 | 402 | 403 | 429 | 503 {
  if (error.code !== 'COST_TOO_HIGH') return error.code === 'OUT_OF_CHARGE' ? 429 : 503;
  return error.reason === undefined ? 400 : error.reason === 'blocked' ? 403 : 402;
}

/** The largest integer of a structured field. */
const MAX_INTEGER = 999_999_999_999_999;

export function headerFormats(option: HeaderFormat | readonly HeaderFormat[] | undefined): HeaderFormat[] {
  const formats = [option ?? []].flat();
  for (const format of formats)
    checkField(
      'headers',
      required(oneOf('x-ratelimit', 'draft-6', 'draft-7', 'draft-8', 'draft-10')),
      format,
      'charge',
    );
  if (formats.filter((format) => format !== 'x-ratelimit').length > 1) {
    throw new TypeError('headers can name only one draft: they all define RateLimit-Policy.');
  }
  return formats;
}

/** `Retry-After` for a refusal that waiting can help, and the rate limit headers of the chosen formats. */
export function chargeHeaders(
  formats: readonly HeaderFormat[],
  states: readonly ChargeState[],
  now: number,
  error?: ChargeError,
): Record<string, string> {
  const headers: Record<string, string> = {};
  if (error && 'retryAfterMs' in error) headers['Retry-After'] = `${seconds(error.retryAfterMs)}`;
  const pools = formats.length === 0 ? [] : states.filter(({ unlimited }) => !unlimited);
  if (pools.length === 0) return headers;

  const quotas = pools.map((state) => {
    // Of the pool that refused, the reset is the retry time, so that the two headers agree.
    const refused = error?.code === 'OUT_OF_CHARGE' && error.poolId === state.id;
    const resetMs = refused ? error.retryAfterMs : (state.fullAt ?? now) - now;
    // A balance and slots have no window.
    const window =
      state.rechargeAmount > 0 && state.max > 0
        ? `;w=${seconds(Math.ceil(state.max / state.rechargeAmount) * state.rechargeIntervalMs)}`
        : '';
    return {
      state,
      limit: Math.floor(state.max),
      remaining: Math.floor(state.current),
      resetMs,
      window,
      refused,
    };
  });
  // The formats that describe one quota get the pool that refused, else the emptiest.
  const { limit, remaining, resetMs, window } =
    quotas.find(({ state }) => error && 'poolId' in error && error.poolId === state.id) ??
    quotas.reduce((a, b) => (shareLeft(b.state, pools) < shareLeft(a.state, pools) ? b : a));

  for (const format of formats) {
    if (format === 'x-ratelimit') {
      headers['X-RateLimit-Limit'] = `${limit}`;
      headers['X-RateLimit-Remaining'] = `${remaining}`;
      headers['X-RateLimit-Reset'] = `${seconds(now + resetMs)}`;
    } else if (format === 'draft-8' || format === 'draft-10') {
      const waitOf = (q: (typeof quotas)[number]) =>
        format === 'draft-8' || q.refused ? q.resetMs : timeToMore(q.state, now);
      headers.RateLimit = quotas
        .map((q) => `${quoted(q.state.id)};r=${q.remaining};t=${seconds(waitOf(q))}`)
        .join(', ');
      headers['RateLimit-Policy'] = quotas
        .map((q) => `${quoted(q.state.id)};q=${q.limit}${q.window}`)
        .join(', ');
    } else {
      headers['RateLimit-Policy'] = `${limit}${window}`;
      if (format === 'draft-7') {
        headers.RateLimit = `limit=${limit}, remaining=${remaining}, reset=${seconds(resetMs)}`;
      } else {
        headers['RateLimit-Limit'] = `${limit}`;
        headers['RateLimit-Remaining'] = `${remaining}`;
        headers['RateLimit-Reset'] = `${seconds(resetMs)}`;
      }
    }
  }
  return headers;
}

/** A balance that a pool overflows into is never the emptiest, since the pool may pay without it. */
function shareLeft({ id, current, max }: ChargeState, pools: readonly ChargeState[]): number {
  return pools.some(({ overflow }) => overflow === id) ? Infinity : max && current / max;
}

/** Until the remaining quota, as a whole number, next rises. */
function timeToMore(state: ChargeState, now: number): number {
  return state.fullAt === null
    ? 0
    : Math.min(state.fullAt, timeOfAmount(state, Math.floor(state.current) + 1, now)) - now;
}

function seconds(ms: number): number {
  return Math.min(MAX_INTEGER, Math.max(0, Math.ceil(ms / 1000)));
}

/** A structured-field string holds printable ASCII only, so anything else, and `%`, is percent-encoded UTF-8. */
function quoted(text: string): string {
  const ascii = text.replace(/[^ -$&-~]+/g, (run) =>
    Array.from(
      new TextEncoder().encode(run),
      (byte) => `%${byte.toString(16).toUpperCase().padStart(2, '0')}`,
    ).join(''),
  );
  return `"${ascii.replace(/["\\]/g, '\\$&')}"`;
}
