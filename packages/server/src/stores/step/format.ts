import { MAX_BALANCE } from '../../ledger/amount.ts';
import { forgettableAt } from '../../ledger/bucket.ts';
import type { AlgorithmTag, Bucket, Limits, Override } from '../../ledger/types.ts';

/** How long a value outlives its bucket's filling, to cover clocks that disagree. */
export const EXPIRY_MARGIN_MS = 30_000;

/** A century. A value that is needed for longer gets no expiry, which not every engine could represent. */
const MAX_TTL_MS = 36_525 * 86_400_000;

/** The last millisecond that a `Date` can hold. */
export const MAX_TIME = 8.64e15;

const VERSION_1 = /^1([tfs]):(-?\d+):(\d+)(?::(\d[\d.e-]*):(\d+))?$/;

const VERSION_2 = /^2([tfscblk]):(-?\d+):(\d+):(\d[\d.e-]*):(\d+):(?:(-1|\d+)\/(\d+))?:([!-{}~]*)$/;

const MAX_CARRY = { t: 1, f: 0, s: MAX_BALANCE, c: MAX_TIME, b: 0, l: MAX_TIME, k: 0 };

/**
 * Format 1: `1<algorithm>:<spent>:<at>`, then `:<carry>:<ceiling>` unless both are 0.
 * Format 2, only for what that cannot hold: `2<algorithm>:<spent>:<at>:<carry>:<ceiling>:<override>:<text>`.
 */
export function encodeBucket({ algorithm, spent, at, carry, ceiling, override, text = '' }: Bucket): string {
  const head = `${algorithm}:${spent}:${at}`;
  if (override || !'tfs'.includes(algorithm))
    return `2${head}:${carry}:${ceiling}:${overrideText(override)}:${text}`;
  return carry === 0 && ceiling === 0 ? `1${head}` : `1${head}:${carry}:${ceiling}`;
}

/** `<max>/<until>`, with -1 for no maximum and 0 for no end. */
export function overrideText(override: Override | undefined): string {
  return override ? `${maxText(override.max)}/${override.until === Infinity ? 0 : override.until}` : '';
}

export function maxText(max: number): number {
  return max === Infinity ? -1 : max;
}

/** The bucket, or null if the text is damaged, foreign or of a later format. */
export function decodeBucket(text: string): Bucket | null {
  const match = VERSION_1.exec(text) ?? VERSION_2.exec(text);
  if (match === null) return null;
  const algorithm = match[1] as AlgorithmTag;
  const spent = Number(match[2]);
  const at = Number(match[3]);
  const carry = match[4] === undefined ? 0 : Number(match[4]);
  const ceiling = match[5] === undefined ? 0 : Number(match[5]);
  const inRange =
    Math.abs(spent) <= MAX_BALANCE &&
    at <= MAX_TIME &&
    carry <= MAX_CARRY[algorithm] &&
    ceiling <= MAX_BALANCE;
  if (!inRange) return null;
  const bucket: Bucket = { algorithm, spent, at, carry, ceiling };
  if (match.length === 6) return bucket;
  bucket.text = match[8];
  if (match[6] !== undefined)
    bucket.override = {
      max: match[6] === '-1' ? Infinity : Number(match[6]),
      until: Number(match[7]) || Infinity,
    };
  return bucket;
}

/** When a stored bucket may be deleted; null for never. */
export function expiryOf(bucket: Bucket, limits: Limits, now: number): number | null {
  const time = Math.max(now, forgettableAt(bucket, limits)) + EXPIRY_MARGIN_MS;
  return time - now > MAX_TTL_MS ? null : time;
}
