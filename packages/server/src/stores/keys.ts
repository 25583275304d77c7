import { sha512 } from '@noble/hashes/sha2.js';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js';
import type { Pool } from '../ledger/Pool.ts';
import type { Address, Entry } from '../ledger/types.ts';

// Every key that is stored, with the default prefix, and when it expires:
//
// charge:{subject}:pool                 A subject's bucket. See `ledger/lifetime.ts`.
// charge:{team}:pool%per:team           A team's bucket.
// charge:pool                           A global bucket, or that of callers with no subject.
// charge:{subject}:%key:…               The record of an idempotency key. After `remember`.
// charge:{subject}:%alert:…             That an alert has fired. When it may fire again.
// charge:{subject}:%journal:pool        A journal's newest lines; with `:n`, a page of 16 older ones. After the retention.
// charge:{usage:pool:day}:%usage:hour   An hour of usage. After the retention.
// charge:%(subject)%turn                On PostgreSQL, D1 and MongoDB, a server's claim to the next write. After 10 seconds.
// charge:%replay:id                     A replay marker. On Redis and MongoDB, a tag comes first. After 10 minutes.
//
// With `shards`, `{subject}:` becomes `{tag}subject%:`. A subject of over 128 characters is replaced by its SHA-512.

// Braces would change the Redis Cluster slot, SQL refuses NUL, and UTF-8 makes all lone surrogates alike.
const UNSAFE = /[%{}\p{Cc}\p{Cs}]/gu;
const PLAIN = /^[ -$&-z]*$/;

/** Makes text safe in a key. Different texts stay different. */
export function escapeKeyPart(text: string): string {
  if (PLAIN.test(text)) return text;
  return text.replace(UNSAFE, (unit) => `%${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** `charge:{subject}:pool`, whose hash tag keeps a subject's pools in one slot; or `charge:pool` if shared. */
export function bucketKey({ prefix, name }: Pick<Pool, 'prefix' | 'name'>, subject: string): string {
  return subject === '' ? prefix + name : `${prefix}{${escapeKeyPart(subject)}}:${name}`;
}

/** What the keys of one payer have in common: a subject's buckets and records, or a shared bucket and those beside it. */
export function payerKey(key: string): string {
  const end = key.lastIndexOf('}');
  if (end < 0) return key;
  return key[end + 1] === '%' ? key.slice(key.lastIndexOf('{') + 1, end) : key.slice(0, end + 1);
}

/** The address of a subject's record. With no subject, it lies beside the shared bucket `besideKey`. `name` must be escaped. */
export function recordAddress(prefix: string, subject: string, name: string, besideKey?: string): Address {
  // Redis Cluster hashes the whole of a key that has no tag. So a shared bucket's key, as a tag, gives the same slot.
  const tag = subject === '' && besideKey && !prefix.includes('{') ? `{${besideKey}}` : '';
  return { key: bucketKey({ prefix, name: `${tag}%${name}` }, subject), subject };
}

/** The address of a record that lies in the same place as an entry's bucket. */
export function addressBeside({ pool, subject, key }: Entry, name: string): Address {
  return recordAddress(pool.prefix, subject, name, key);
}

/** Makes any text safe inside a record's text. The result has none of `$ ^ , ; / :` and no space. */
export function encodeText(text: string): string {
  return /^[\w-]*$/.test(text) ? text : encodeURIComponent(escapeKeyPart(text));
}

export function decodeText(text: string): string {
  return unescapeKeyPart(decodeURIComponent(text));
}

export function unescapeKeyPart(text: string): string {
  return text.replace(/%(\w{4})/g, (_, code) => String.fromCharCode(Number.parseInt(code, 16)));
}

/** The SHA-512 of a value's JSON, in hex. JSON keeps lone surrogates apart, which UTF-8 does not. */
export function digest(value: unknown): string {
  return bytesToHex(sha512(utf8ToBytes(JSON.stringify(value))));
}
