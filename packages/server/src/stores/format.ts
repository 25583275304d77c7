import { MAX_BALANCE } from '../algorithms/amount.ts';
import { forgettableAt } from '../algorithms/bucket.ts';
import type { AlgorithmTag, Bucket, Limits } from '../algorithms/types.ts';

/** How long a value outlives its bucket's filling, to cover clocks that disagree. */
export const EXPIRY_MARGIN_MS = 30_000;

/** A century. A value that is needed for longer gets no expiry, which not every engine could represent. */
export const MAX_TTL_MS: number = 36_525 * 86_400_000;

/** The last millisecond that a `Date` can hold. */
export const MAX_TIME = 8.64e15;

const VERSION_1 = /^1([tfs]):(-?\d+):(\d+)(?::(\d[\d.e-]*):(\d+))?$/;

/** Format 1: `1<algorithm>:<spent>:<at>`, then `:<carry>:<ceiling>` unless both are 0. */
export function encodeBucket({ algorithm, spent, at, carry, ceiling }: Bucket): string {
  const head = `1${algorithm}:${spent}:${at}`;
  return carry === 0 && ceiling === 0 ? head : `${head}:${carry}:${ceiling}`;
}

/** The bucket, or null if the text is damaged, foreign or of a later format. */
export function decodeBucket(text: string): Bucket | null {
  const match = VERSION_1.exec(text);
  if (match === null) return null;
  const algorithm = match[1] as AlgorithmTag;
  const spent = Number(match[2]);
  const at = Number(match[3]);
  const carry = match[4] === undefined ? 0 : Number(match[4]);
  const ceiling = match[5] === undefined ? 0 : Number(match[5]);
  const maxCarry = algorithm === 's' ? MAX_BALANCE : algorithm === 't' ? 1 : 0;
  const inRange =
    Math.abs(spent) <= MAX_BALANCE && at <= MAX_TIME && carry <= maxCarry && ceiling <= MAX_BALANCE;
  return inRange ? { algorithm, spent, at, carry, ceiling } : null;
}

/** When a stored bucket may be deleted; null for never. */
export function expiryOf(bucket: Bucket, limits: Limits, now: number): number | null {
  const time = forgettableAt(bucket, limits) + EXPIRY_MARGIN_MS;
  return time - now > MAX_TTL_MS ? null : time;
}
