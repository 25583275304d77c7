import { MAX_BALANCE } from '../amount.ts';
import { firstLapse, lastLapse } from '../kinds/slots.ts';
import type { Bucket, Override } from '../kinds/states.ts';
import { MAX_TIME } from '../lifetime.ts';
import { totalOf } from '../lots.ts';
import type { Stored } from '../transact.ts';
import { LETTERS, RECORD_LETTER } from './letters.ts';
import { decodeNotes, encodeNotes } from './notes.ts';
import { finite } from './numbers.ts';
import { EXPIRING_MARK } from './payment.ts';

// Every value is one row of four columns. What they hold depends on its letter, and only this file knows that.
//
// Format 1: `1<letter>:<a>:<b>`, then `:<c>:<d>` unless both are 0. For token buckets and windows with nothing else.
// Format 2: `2<letter>:<a>:<b>:<c>:<d>:<override>:<text>`.
// Format 3: the same with a 3, for what the second release would misread. It refuses those.

type Row = [a: number, b: number, c: number, d: number];

const FORMAT_1 = /^1([tfs]):(-?\d+):(\d+)(?::(\d[\d.e-]*):(\d+))?$/;
const FORMAT_2_OR_3 = /^[23]([tfscblk]):(-?\d+):(\d+):(\d[\d.e-]*):(\d+):(?:(-1|\d+)\/(\d+))?:([!-{}~]*)$/;
const HIGHEST_C: Record<string, number> = {
  t: 1,
  f: 0,
  s: MAX_BALANCE,
  c: MAX_TIME,
  b: 0,
  l: MAX_TIME,
  k: 0,
};
const [DAY, HOUR] = [86_400_000, 3_600_000];

export function encodeValue(value: Stored): string {
  if (value.kind === 'record') {
    const format = value.text.includes(EXPIRING_MARK) ? 3 : 2;
    return `${format}${RECORD_LETTER}:${value.version}:${value.expiresAt}:0:0::${value.text}`;
  }
  const letter = LETTERS[value.kind];
  const [a, b, c, d] = rowOf(value);
  const { blockedUntil } = value;
  const override = blockedUntil ? { max: 0, until: blockedUntil } : value.override;
  let text = encodeNotes(value);
  if (!override && text === '' && 'tfs'.includes(letter))
    return c === 0 && d === 0 ? `1${letter}:${a}:${b}` : `1${letter}:${a}:${b}:${c}:${d}`;
  if (value.kind === 'concurrency')
    text = value.leases.map(({ holder, amount, until }) => `${holder},${amount},${until};`).join('') + text;
  return `${needsFormat3(value) ? 3 : 2}${letter}:${a}:${b}:${c}:${d}:${encodeOverride(override)}:${text}`;
}

/** The second release would spend credits that have expired, and lose an override that lies under a block. */
function needsFormat3(bucket: Bucket): boolean {
  const { override, blockedUntil } = bucket;
  if (bucket.kind === 'balance' && bucket.expiring) return true;
  return Boolean(
    override && blockedUntil && (override.until > blockedUntil || bucket.kind === 'concurrency'),
  );
}

/** `<max>/<until>`, with -1 for no maximum and 0 for no end. */
function encodeOverride(override: Override | undefined): string {
  return override ? `${finite(override.max)}/${override.until === Infinity ? 0 : override.until}` : '';
}

function rowOf(bucket: Bucket): Row {
  switch (bucket.kind) {
    case 'token-bucket':
      return [bucket.spent, bucket.tickAt, bucket.tickFraction, bucket.debtAbove];
    case 'fixed-window':
    case 'sliding-window':
      return [bucket.spent, bucket.seenAt, bucket.previous, bucket.debtAbove];
    case 'calendar':
      return [bucket.spent, bucket.periodStart, bucket.periodEnd, bucket.debtAbove];
    case 'balance':
      return [-bucket.credits, bucket.openedAt, 0, 0];
    case 'concurrency':
      return [totalOf(bucket.leases), firstLapse(bucket), lastLapse(bucket), bucket.parkedGrant];
  }
}

/** Null if the text is damaged, foreign or of a later format. */
export function decodeValue(value: string): Stored | null {
  const match = FORMAT_1.exec(value) ?? FORMAT_2_OR_3.exec(value);
  if (match === null) return null;
  const letter = match[1]!;
  const row: Row = [Number(match[2]), Number(match[3]), Number(match[4] ?? 0), Number(match[5] ?? 0)];
  const text = match[8] ?? '';
  const inRange =
    Math.abs(row[0]) <= MAX_BALANCE &&
    row[1] <= MAX_TIME &&
    row[2] <= HIGHEST_C[letter]! &&
    row[3] <= MAX_BALANCE;
  if (!inRange) return null;
  if (letter === RECORD_LETTER) return { kind: 'record', version: row[0], expiresAt: row[1], text };
  const bucket = bucketOf(letter, row, text);
  if (match[6] !== undefined)
    bucket.override = {
      max: match[6] === '-1' ? Infinity : Number(match[6]),
      until: Number(match[7]) || Infinity,
    };
  return text === '' || decodeNotes(text, bucket) ? bucket : null;
}

function bucketOf(letter: string, [a, b, c, d]: Row, text: string): Bucket {
  if (letter === 't') return { kind: 'token-bucket', spent: a, debtAbove: d, tickAt: b, tickFraction: c };
  if (letter === 'b') return { kind: 'balance', credits: 0 - a, openedAt: b };
  if (letter === 'c') {
    // A note corrects the last three, unless the second release wrote the value.
    const [endDate, periodDays] = [dateOfMidnight(c), Math.floor(Math.max(0, c - b) / DAY)];
    return {
      kind: 'calendar',
      spent: a,
      debtAbove: d,
      periodStart: b,
      periodEnd: c,
      endDate,
      periodDays,
      lastChargedAt: b,
    };
  }
  if (letter === 'l') {
    const leases = Array.from(text.matchAll(/(\d+),(\d+),(\d+);/g), ([, holder, amount, until]) => ({
      holder: Number(holder),
      amount: Number(amount),
      until: Number(until),
    }));
    return { kind: 'concurrency', leases, parkedGrant: d };
  }
  return {
    kind: letter === 'f' ? 'fixed-window' : 'sliding-window',
    spent: a,
    debtAbove: d,
    seenAt: b,
    previous: c,
  };
}

/** The date that begins at `time` somewhere. 0 if none does, or if two do, on either side of the date line. */
function dateOfMidnight(time: number): number {
  const date = Math.floor(time / DAY + 0.5);
  return time % (HOUR / 4) === 0 && Math.abs(time - date * DAY) < 10 * HOUR ? date : 0;
}
