/** Milliseconds, or text such as `'500ms'`, `'1.5h'`, `'1h 30m'` or `'2 Hours'`. */
export type Duration = number | string;

const UNITS: [RegExp, number][] = [
  [/^(ms|msecs?|milliseconds?)$/, 1],
  [/^(s|secs?|seconds?)$/, 1e3],
  [/^(m|mins?|minutes?)$/, 6e4],
  [/^(h|hrs?|hours?)$/, 36e5],
  [/^(d|days?)$/, 864e5],
  [/^(w|weeks?)$/, 6048e5],
];

/** The duration in milliseconds, or NaN if it is negative or not understood. */
export function parseDuration(duration: Duration): number {
  if (typeof duration === 'number') return duration < 0 ? NaN : duration;
  let total = 0;
  const rest = `${duration}`
    .toLowerCase()
    .replace(/\s*(\d+(?:\.\d+)?|\.\d+)\s*([a-z]+)\s*/gy, (_, count, unit) => {
      total += count * (UNITS.find(([name]) => name.test(unit))?.[1] ?? NaN);
      return '';
    });
  // 1.1 × 3,600,000 is not whole in binary floating point.
  return rest || !duration ? NaN : +total.toPrecision(15);
}
