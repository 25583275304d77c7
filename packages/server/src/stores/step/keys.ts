import type { Entry } from './types.ts';

// Braces would change the Redis Cluster slot, SQL refuses NUL, and UTF-8 makes all lone surrogates alike.
const UNSAFE = /[%{}\p{Cc}\p{Cs}]/gu;
const PLAIN = /^[ -$&-z]*$/;

/** Makes text safe in a key. Different texts stay different. */
export function escapeKeyPart(text: string): string {
  if (PLAIN.test(text)) return text;
  return text.replace(UNSAFE, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** `charge:{subject}:pool`, whose hash tag keeps a subject's pools in one slot; or `charge:pool` if shared. */
export function bucketKey({ pool, subject }: Entry): string {
  return subject === '' ? pool.sharedKey : `${pool.prefix}{${escapeKeyPart(subject)}}:${pool.name}`;
}

/** What the keys of one payer have in common: a subject's buckets and records, or a shared bucket and those beside it. */
export function payerKey(key: string): string {
  const end = key.lastIndexOf('}');
  if (end < 0) return key;
  return key[end + 1] === '%' ? key.slice(key.lastIndexOf('{') + 1, end) : key.slice(0, end + 1);
}
