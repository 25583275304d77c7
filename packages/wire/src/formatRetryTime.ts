/**
 * A wait in words, rounded up so that a retry at the stated time succeeds.
 *
 * @example
 * formatRetryTime(8_100_000); // '2h 15m'
 * formatRetryTime(8_100_000, { locale: 'de' }); // '2 Std. 15 Min.'
 */
export function formatRetryTime(ms: number, options?: { locale?: string | string[] | undefined }): string {
  const seconds = ms > 0 ? Math.ceil(Math.min(ms, Number.MAX_SAFE_INTEGER) / 1000) : 0;
  const minutes = Math.ceil(seconds / 60);
  const hours = Math.ceil(minutes / 60);
  const locale = options?.locale;
  const part = (count: number, unit: string) =>
    locale && !/^en\b/.test(`${locale}`)
      ? new Intl.NumberFormat(locale, { style: 'unit', unit, unitDisplay: 'short' }).format(count)
      : count + unit[0]!;
  const pair = (count: number, per: number, large: string, small: string) =>
    part(Math.floor(count / per), large) + (count % per ? ` ${part(count % per, small)}` : '');

  if (seconds < 60) return part(seconds, 'second');
  if (minutes < 60) return part(minutes, 'minute');
  return minutes < 1440 ? pair(minutes, 60, 'hour', 'minute') : pair(hours, 24, 'day', 'hour');
}
