import { MAX_BALANCE, MAX_TIME } from '../amount.ts';
import { faultIn } from '../invariants.ts';
import type { Bucket, Override } from '../kinds/states.ts';
import type { Stored } from '../transact.ts';
import { kindByLetter, RECORD_LETTER } from './letters.ts';
import { decodeNotes, encodeNotes, PRINTABLE } from './notes.ts';
import { finite, numberOf } from './numbers.ts';
import { EXPIRING_MARK, HOLD_MARK } from './payment.ts';
import { type Columns, rowOf } from './rows.ts';

// Every value has four columns. What they hold depends on its letter, as `rows.ts` says. A record, `k`, has its version
// and its expiry in the first two. Amounts are thousandths, and times are epoch milliseconds. What is spent is negative
// after a grant, and stops at ±4 × 10^15.
//
// Format 1: `1<letter>:<a>:<b>`, then `:<c>:<d>` unless both are 0. For token buckets and windows with nothing else.
// Format 2: `2<letter>:<a>:<b>:<c>:<d>:<override>:<text>`. The text is a record's; or slots, then notes, then holds.
// Formats 3 and 4: the same, for what 0.2.0 and 0.3.0 would misread. They refuse those.
//
// The override is `<maximum>/<until>`, with -1 for no maximum and 0 for no end. A `#` comes before the rows of holds.
// The row of a slot or a hold starts with an id, an amount and an end. `notes.ts` lists the notes.
// An unknown format counts as damage, and is never taken for a full bucket.

const FORMAT_1 = /^1([tfs]):(-?\d+):(\d+)(?::(\d[\d.e-]*):(\d+))?$/;
const LATER_FORMAT = /^[234]([a-z]):(-?\d+):(\d+):(\d[\d.e-]*):(\d+):(?:(-1|\d+)\/(\d+))?:/;

export function encodeValue(value: Stored): string {
  if (value.kind === 'record') {
    const format = value.text.includes(HOLD_MARK) ? 4 : value.text.includes(EXPIRING_MARK) ? 3 : 2;
    return flat(`${format}${RECORD_LETTER}:${value.version}:${value.expiresAt}:0:0:`, value.text);
  }
  const { letter, format, columnsOf } = rowOf(value);
  const [a, b, c, d] = columnsOf(value);
  const override = shownOverride(value);
  const text = textOf(value);
  if (!override && text === '' && format === 1)
    return c === 0 && d === 0 ? `1${letter}:${a}:${b}` : `1${letter}:${a}:${b}:${c}:${d}`;
  return flat(
    `${Math.max(format, formatOf(value))}${letter}:${a}:${b}:${c}:${d}:${encodeOverride(override)}`,
    text,
  );
}

/** With `+`, V8 would keep the text as a tree of its pieces, which is slow to send, to compare and to keep. */
function flat(head: string, text: string): string {
  return [head, text].join(':');
}

/** A block is written as an override of 0, so that 0.2.0 obeys it. */
function shownOverride({ blockedUntil, override }: Bucket): Override | undefined {
  return blockedUntil ? { max: 0, until: blockedUntil } : override;
}

function textOf(bucket: Bucket): string {
  const notes = encodeNotes(bucket);
  if (bucket.kind === 'concurrency') return (bucket.leases?.text ?? '') + notes;
  return bucket.holds ? notes + HOLD_MARK + bucket.holds.text : notes;
}

/** 0.3.0 would spend what is held or locked, and reset a lifetime. 0.2.0 would spend credits that have expired, and lose an override under a block. */
function formatOf(bucket: Bucket): number {
  const { override, blockedUntil } = bucket;
  if (bucket.holds || bucket.lockedUntil || (bucket.kind === 'balance' && bucket.reserves)) return 4;
  if (bucket.kind === 'calendar' && bucket.periodEnd === MAX_TIME) return 4;
  if (bucket.kind === 'balance' && bucket.expiring) return 3;
  return override && blockedUntil && (override.until > blockedUntil || bucket.kind === 'concurrency') ? 3 : 2;
}

/** `<max>/<until>`, with -1 for no maximum and 0 for no end. */
function encodeOverride(override: Override | undefined): string {
  return override ? `${finite(override.max)}/${override.until === Infinity ? 0 : override.until}` : '';
}

/** Null if the text is damaged, foreign or of a later format. */
export function decodeValue(value: string): Stored | null {
  const match = (value[0] === '1' ? FORMAT_1 : LATER_FORMAT).exec(value);
  if (match === null) return null;
  const letter = match[1]!;
  const columns: Columns = [numberOf(match[2]), numberOf(match[3]), numberOf(match[4]), numberOf(match[5])];
  const [a, b, c, d] = columns;
  const kind = kindByLetter(letter);
  const row = kind && rowOf({ kind });
  if (!(Math.abs(a) <= MAX_BALANCE && b <= MAX_TIME && c <= (row?.highestC ?? 0) && d <= MAX_BALANCE))
    return null;
  const from = match[0].length;
  if (letter === RECORD_LETTER) {
    const text = value.slice(from);
    return PRINTABLE.test(text) ? { kind: 'record', version: a, expiresAt: b, text } : null;
  }
  if (row === undefined) return null;
  const bucket = row.bucketOf(a, b, c, d);
  if (match[6] !== undefined)
    bucket.override = {
      max: match[6] === '-1' ? Infinity : Number(match[6]),
      until: Number(match[7]) || Infinity,
    };
  return from === value.length || decodeText(value, from, bucket, columns) ? bucket : null;
}

/** The rows of slots and holds are read only when they are needed. Gives false if the text is damaged. */
function decodeText(
  value: string,
  from: number,
  bucket: Bucket,
  [total, firstEnd, lastEnd]: Columns,
): boolean {
  const isSlots = bucket.kind === 'concurrency';
  const found = value.indexOf(isSlots ? '(' : HOLD_MARK, from);
  const split = found < 0 ? value.length : found;
  if (!decodeNotes(value, isSlots ? split : from, isSlots ? value.length : split, bucket)) return false;
  const rows = isSlots ? value.slice(from, split) : value.slice(split + 1);
  if (rows === '') return bucket.holds === undefined && !faultIn(bucket);
  if (!rows.endsWith(';') || rows.includes('|')) return false;
  if (isSlots) bucket.leases = { text: rows, total, firstEnd, lastEnd };
  else if (bucket.holds) (bucket.holds as { text: string }).text = rows;
  else return false;
  return !faultIn(bucket);
}
