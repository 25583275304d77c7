import type { StoredValue } from '../../ledger/types.ts';
import type { Due } from './DueHeap.ts';

/** `due` is never later than the time the value is needed until; a plain charge leaves it stale, to stay cheap. */
export interface Resident extends Due {
  value: StoredValue;
  readonly subject: string;
  readonly table: Table;
}

/** The buckets of one pool, by subject. Each record's name has one of its own. `key` starts with `prefix`. */
export type Table = Map<string, Resident> & { key: string; prefix: string };
