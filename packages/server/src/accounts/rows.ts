import { decodeValue } from '../ledger/codec/value.ts';
import type { Address } from '../ledger/types.ts';
import type { ChargeStore, ChargeWrite } from '../stores/contract.ts';
import { bucketKey, decodeText, recordAddress, unescapeKeyPart } from '../stores/keys.ts';
import type { Runtime } from '../system/runtime.ts';
import { pagesOf } from './storeAccess.ts';

/** One stored value, with no trace of its store, `keyPrefix` or shards. It survives JSON. Keep it as it is. */
export interface BucketRow {
  /** The payer's id, or its digest if it is long. Empty for a global pool, and for callers with no subject. */
  subject: string;
  /** A pool's name in keys. It starts with `%` for an idempotency key, an alert, a journal or usage. */
  name: string;
  /** If one of those belongs to a bucket that has no subject: that bucket's `name`. */
  beside?: string;
  value: string;
  /** Epoch milliseconds, or null if it is kept for good. */
  expiresAt: number | null;
  /** Of a charge's idempotency key. */
  chargeId?: string;
}

type Location = Pick<BucketRow, 'subject' | 'name' | 'beside'>;

/** What follows the prefix in a subject's key: the escaped subject, and the name. */
const SUBJECT_KEY = /^\{([^{}]+)\}:([^{}]*)$/;

/** What a process of an earlier release had told a region, or claimed of a busy bucket. It means nothing in another store. */
const PROCESS_NOTE = /^%(lane|region):|%turn$/;

/** Which keys are wanted. `start` is what follows the system's prefix. */
export interface Search {
  readonly start: string;
  readonly containing: string;
}

export function addressOf({ prefix }: Runtime, { subject, name, beside = '' }: Location): Address {
  if (name.startsWith('%')) return recordAddress(prefix, subject, name.slice(1), prefix + beside);
  return { key: bucketKey({ prefix, name }, subject), subject };
}

/** The system's values that a search finds, each with its key. Those that have expired may be among them. */
export async function* findRows(
  runtime: Runtime,
  store: ChargeStore,
  search: Search,
): AsyncIterable<{ key: string; row: BucketRow }[]> {
  const start = runtime.prefix + search.start;
  const names = new Set(Array.from(runtime.pools.values(), ({ name }) => name));
  for await (const page of pagesOf(store.listKeys!(start, search.containing))) {
    yield page.flatMap((write) => {
      const { key, value, expiresAt } = write;
      const location = key.startsWith(start) && key.includes(search.containing) && locationOf(runtime, write);
      if (!location) return [];
      // Another program's keys may start alike. A pool that is gone is known by its values, but a shared bucket of one
      // cannot be told from that of a system whose prefix is longer.
      const mayBeOurs = location.subject !== '' || location.name.startsWith('%');
      const isOurs = names.has(location.name) || (mayBeOurs && decodeValue(value) !== null);
      return isOurs ? { key, row: { ...location, value, expiresAt: expiresAt ?? null } } : [];
    });
  }
}

export function isProcessNote({ name }: BucketRow): boolean {
  return PROCESS_NOTE.test(name);
}

function locationOf(runtime: Runtime, { key, value }: ChargeWrite): Location | undefined {
  const { prefix } = runtime;
  const rest = key.slice(prefix.length);
  const [, subject, own] = SUBJECT_KEY.exec(rest) ?? [];
  if (subject && own) return { subject: unescapeKeyPart(subject), name: own };
  const [, tag, name] = /^(?:\{([^{}]+)\}(?=%))?([^{}]+)$/.exec(rest) ?? [];
  if (name === undefined || tag?.startsWith(prefix) === false) return undefined;
  // Under a prefix with a hash tag, a record's key does not say which bucket it lies beside.
  const beside = tag?.slice(prefix.length) ?? (prefix.includes('{') && nameBeside(runtime, name, value));
  return { subject: '', name, ...(beside && { beside }) };
}

/** The name of the bucket that a record belongs to. A bucket has none, nor has a record that lies with its caller. */
export function nameBeside({ pools }: Runtime, name: string, value: string): string | undefined {
  // The record of a key names its pools, after what was done.
  if (name.includes('%by:')) return pools.get(decodeText(/;([^,]*)/.exec(value)?.[1] ?? ''))?.name;
  // A journal's page ends in its number. If a pool's name ends so, its last colon is escaped.
  const ofJournal = /^%journal:(.+?)(:\d+)?$/s.exec(name)?.[1]?.replace('%003a', ':');
  return ofJournal ?? /^%alert:[^:]+:(.+)$/s.exec(name)?.[1];
}
