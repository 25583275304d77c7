import type { Address, Entry, StoredValue } from '../../ledger/types.ts';
import { escapeKeyPart, unescapeKeyPart } from '../keys.ts';
import type { Due } from './DueHeap.ts';

/** A stored value. It is text if it came from an import or through a wrapper. `due` is never later than `expiresAt`. */
export interface Item extends Due {
  readonly table: Map<string, Item>;
  readonly part: string;
  value: StoredValue | string;
  expiresAt: number;
}

const BUCKET_KEY = /^(.*\{)([^{}]+)(\}:(?!%(?:key|alert|journal|usage):)[^{}]*)$/s;

/**
 * A map by key. A subject's bucket is filed by its pool's key pattern, and then by the subject. That spares each charge the
 * hashing of a long key, which would take a third of its time. Any other key is filed whole, under the pattern `{}`.
 */
export class Items {
  readonly #tables = new Map<string, Map<string, Item>>();

  get(address: Pick<Address, 'key'> | Entry): Item | undefined {
    if ('pool' in address && address.subject !== '')
      return this.#tables.get(address.pool.keyPattern)?.get(address.subject);
    const [pattern, part] = split(address.key);
    return this.#tables.get(pattern)?.get(part);
  }

  add(address: Pick<Address, 'key'> | Entry, value: Item['value'], expiresAt: number): Item {
    // A part that is cut out of a key would keep the whole key in memory.
    const [pattern, part] =
      'pool' in address && address.subject !== ''
        ? [address.pool.keyPattern, address.subject]
        : split(address.key);
    const table = this.#tables.get(pattern) ?? new Map<string, Item>();
    const item = { table, part, value, expiresAt, due: expiresAt, position: 0 };
    this.#tables.set(pattern, table.set(part, item));
    return item;
  }

  *[Symbol.iterator](): Iterator<[key: string, item: Item]> {
    for (const [pattern, table] of this.#tables) {
      const at = pattern.lastIndexOf('{}') + 1;
      for (const [part, item] of table)
        yield [
          pattern === '{}' ? part : pattern.slice(0, at) + escapeKeyPart(part) + pattern.slice(at),
          item,
        ];
    }
  }
}

function split(key: string): [pattern: string, part: string] {
  const [, before, subject, after] = BUCKET_KEY.exec(key) ?? [];
  const part = subject && unescapeKeyPart(subject);
  return part && escapeKeyPart(part) === subject ? [before! + after, part] : ['{}', key];
}
