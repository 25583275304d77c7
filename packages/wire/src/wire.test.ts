import { expect, test } from 'vitest';
import { formatRetryTime, parseDuration } from './index.ts';

test.each([
  [0, '0s'],
  [1, '1s'],
  [59_000, '59s'],
  [59_001, '1m'],
  [60_001, '2m'],
  [3_540_001, '1h'],
  [8_100_000, '2h 15m'],
  [86_340_001, '1d'],
  [86_400_000, '1d'],
  [86_400_001, '1d 1h'],
  [93_600_000, '1d 2h'],
  [-5, '0s'],
  [NaN, '0s'],
])('%s ms is %s', (ms, text) => {
  expect([formatRetryTime(ms), formatRetryTime(ms, { locale: 'en-GB' })]).toEqual([text, text]);
});

test('other locales come from Intl', () => {
  expect(formatRetryTime(8_100_000, { locale: 'de' })).toMatch(/^2\sStd\. 15\sMin\.$/);
  expect(formatRetryTime(1, { locale: ['ja'] })).toMatch(/^1\s?秒$/);
});

test.each([
  [0.5, 0.5],
  ['500ms', 500],
  ['30s', 30_000],
  ['10 s', 10_000],
  ['1.1h', 3_960_000],
  ['1h 30m', 5_400_000],
  ['1h30m', 5_400_000],
  ['2 Hours', 7_200_000],
  [' 7d ', 604_800_000],
  ['.5 min', 30_000],
  ...[-1, '', ' ', '5', 'h', '-5s', '5 parsecs', '1 month', '1h 30', '1e3s', '1.2.3s', 'x1s', null].map(
    (text) => [text, NaN],
  ),
])('the duration %j is %s ms', (duration, ms) => {
  expect(parseDuration(duration)).toBe(ms);
});
