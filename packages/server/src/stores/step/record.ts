import type { Limits } from '../../ledger/types.ts';
import { escapeKeyPart } from './keys.ts';
import type { Entry, StoredPool } from './types.ts';

const LIMITS: Limits = { algorithm: 'k', max: 0, rechargeAmount: 0, interval: 0 };

/** A record's new text and expiry, if it still has `version`. A missing or expired record has version 0. */
export interface Rewrite {
  readonly version: number;
  /** Printable ASCII, without spaces or `|`. */
  readonly text: string;
  readonly expiresAt: number;
}

/**
 * The entry of a record: text that a step reads, or writes on condition of its version. It lies in the same place as
 * the bucket of `beside`, so that one atomic step can have both. `name` must be escaped already.
 */
export function recordEntry<P extends StoredPool>(
  { pool, subject }: Pick<Entry<P>, 'pool' | 'subject'>,
  name: string,
  { version, text, expiresAt }: Rewrite = { version: 0, text: '', expiresAt: 0 },
): Entry<P> {
  const { prefix } = pool;
  // A key with no hash tag is its own.
  const tag =
    subject !== '' || prefix.includes('{') || pool.sharedKey === prefix ? '' : `{${pool.sharedKey}}`;
  const own = { ...pool, name: `%${name}`, sharedKey: `${prefix}${tag}%${name}`, dryRun: false };
  return { pool: own, subject, limits: LIMITS, amount: version, credit: 0, chargedAt: expiresAt, text };
}

/** Any text as part of a record's. It leaves none of `$ , ; / :` and no space. */
export function encodeText(text: string): string {
  return encodeURIComponent(escapeKeyPart(text));
}

export function decodeText(text: string): string {
  return decodeURIComponent(text).replace(/%(\w{4})/g, (_, code) =>
    String.fromCharCode(Number.parseInt(code, 16)),
  );
}
