import { MAX_BALANCE, MAX_TIME } from '../amount.ts';
import { workingCopy } from '../bucket.ts';
import type { Bucket, CalendarBucket } from '../kinds/states.ts';
import { tokenBucket } from '../kinds/tokenBucket.ts';
import type { Limits } from '../Pool.ts';

// Older forms of stored values. The Redis script does not know them: it leaves their steps to TypeScript.

const [DAY, HOUR] = [86_400_000, 3_600_000];

/** Format 2 could store a calendar without its `p` note. This estimates the note's fields from the period's two ends. */
export function inferPeriod(bucket: CalendarBucket): void {
  const { periodStart, periodEnd } = bucket;
  // The end is midnight of this date somewhere, unless it is no quarter of an hour, or is near the date line.
  const date = Math.floor(periodEnd / DAY + 0.5);
  const isMidnight = Number.isInteger(periodEnd / (HOUR / 4)) && Math.abs(periodEnd - date * DAY) < 10 * HOUR;
  bucket.endDate = isMidnight ? date : 0;
  bucket.periodDays = Math.floor(Math.max(0, periodEnd - periodStart) / DAY);
}

/** Format 2 could keep a `p` note after its period had ended, and a `b` note after its block had been replaced. */
export function isOutdatedNote(bucket: Bucket, letter: string, numbers: number[]): boolean {
  if (letter === 'p') return numbers[0] !== (bucket as CalendarBucket).periodStart;
  return letter === 'b' && bucket.override?.max !== 0;
}

/** Reads next-charge's `{"current":n,"lastUpdatedAt":ms}`, with its fields in either order. Returns null for other text. */
export function decodeNextCharge(text: string, { max }: Limits): Bucket | null {
  if (!/^\{"(current|lastUpdatedAt)":[\d.e+]+,"(?!\1)(current|lastUpdatedAt)":[\d.e+]+\}$/.test(text))
    return null;
  const [current, at] = [/"current":([^,}]+)/, /At":([^,}]+)/].map((field) => Number(field.exec(text)![1]));
  const spent = Math.max(0, Math.min(max, MAX_BALANCE) - Math.round(current! * 1000));
  return at! <= MAX_TIME && spent >= 0 ? tokenBucket.fromColumns(spent, Math.floor(at!), 0, 0) : null;
}

/** A bucket in a form that the script knows: of the kind that the limits name, and without `paidHolds`, which change no bill. */
export function upgraded(bucket: Bucket, limits: Limits, now: number): Bucket {
  return { ...workingCopy(bucket, limits, now), paidHolds: undefined };
}
