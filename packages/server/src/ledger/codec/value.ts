import { MAX_BALANCE, MAX_TIME } from '../amount.ts';
import { brokenInvariant } from '../invariants.ts';
import { KINDS, kindOf } from '../kinds/kindOf.ts';
import { isSlots } from '../kinds/states.ts';
import { inferPeriod } from '../legacy/oldValues.ts';
import type { StoredValue } from '../types.ts';
import { decodeNotes, encodeNotes } from './notes.ts';
import { finite, numberOf } from './numbers.ts';

// A stored value is a format digit, the letter of its kind, and four columns, which the kind's `toColumns` fills. A record,
// `k`, has its version and its expiry in the first two. Amounts are thousandths, and times are epoch milliseconds.
//
// Format 1: `1<letter>:<a>:<b>`, then `:<c>:<d>` unless both are 0. For token buckets and windows with nothing else.
// Format 4: `4<letter>:<a>:<b>:<c>:<d>:<override>:<text>`. Formats 2 and 3 have the same layout.
//
// The override is `<maximum>/<until>`, with -1 for no maximum and 0 for no end. A block is written as an override of 0.
// The text is a record's own; or the leases of slots and then notes; or notes, and then `#` and the leases of holds.
// A value of an unknown format counts as damaged, and is never taken for a full bucket.

export const RECORD_LETTER = 'k';
export const PRINTABLE: RegExp = /^[!-{}~]*$/;
const FORMAT_1 = /^1([tfs]):(-?\d+):(\d+)(?::(\d[\d.e-]*):(\d+))?$/;
const FORMAT_4 = /^[234]([a-z]):(-?\d+):(\d+):(\d[\d.e-]*):(\d+):(?:(-1|\d+)\/(\d+))?:/;
const BY_LETTER = new Map(Object.values(KINDS).map((kind) => [kind.letter, kind]));

export function encodeValue(value: StoredValue): string {
  if (value.kind === 'record')
    return `4${RECORD_LETTER}:${value.version}:${value.expiresAt}:0:0::${value.text}`;
  const { letter, toColumns } = kindOf(value.kind);
  const [a, b, c, d] = toColumns(value);
  const override = value.blockedUntil ? { max: 0, until: value.blockedUntil } : value.override;
  const notes = encodeNotes(value);
  if (!override && notes === '' && 'tfs'.includes(letter))
    return c === 0 && d === 0 ? `1${letter}:${a}:${b}` : `1${letter}:${a}:${b}:${c}:${d}`;
  const overrideText = override
    ? `${finite(override.max)}/${override.until === Infinity ? 0 : override.until}`
    : '';
  const slots = (isSlots(value) && value.leases?.text) || '';
  const holds = value.openHolds ? `#${value.openHolds.text}` : '';
  // Joined, because V8 keeps the result of `+` as a tree of pieces, which takes several times the memory in a cache.
  return [`4${letter}:${a}:${b}:${c}:${d}:${overrideText}`, slots + notes + holds].join(':');
}

/** Returns null if the text is damaged, foreign or of a later format. */
export function decodeValue(text: string): StoredValue | null {
  const match = (text[0] === '1' ? FORMAT_1 : FORMAT_4).exec(text);
  if (match === null) return null;
  const [a, b, c, d] = [numberOf(match[2]), numberOf(match[3]), numberOf(match[4]), numberOf(match[5])];
  const kind = BY_LETTER.get(match[1]!);
  if (!(Math.abs(a) <= MAX_BALANCE && b <= MAX_TIME && c <= (kind?.maxColumnC ?? 0) && d <= MAX_BALANCE))
    return null;
  const from = match[0].length;
  if (kind === undefined) {
    const record = { kind: 'record', version: a, expiresAt: b, text: text.slice(from) } as const;
    return match[1] === RECORD_LETTER && PRINTABLE.test(record.text) ? record : null;
  }
  const bucket = kind.fromColumns(a, b, c, d);
  if (bucket.kind === 'calendar') inferPeriod(bucket);
  if (match[6] !== undefined)
    bucket.override = {
      max: match[6] === '-1' ? Infinity : Number(match[6]),
      until: Number(match[7]) || Infinity,
    };
  if (from === text.length) return bucket;

  const found = text.indexOf(isSlots(bucket) ? '(' : '#', from);
  const split = found < 0 ? text.length : found;
  const leases = isSlots(bucket) ? text.slice(from, split) : text.slice(split + 1);
  const hasSoundNotes = isSlots(bucket)
    ? decodeNotes(text, split, text.length, bucket)
    : decodeNotes(text, from, split, bucket);
  if (!hasSoundNotes || (leases !== '' && (!leases.endsWith(';') || leases.includes('|')))) return null;
  if (isSlots(bucket))
    bucket.leases = leases ? { text: leases, total: a, firstEnd: b, lastEnd: c } : undefined;
  else if (Boolean(bucket.openHolds) !== Boolean(leases)) return null;
  else if (bucket.openHolds) (bucket.openHolds as { text: string }).text = leases;
  return brokenInvariant(bucket) ? null : bucket;
}
