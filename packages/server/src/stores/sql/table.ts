import { BOOLEAN, type Field, type Fields, field } from '../../validate.ts';
import type { KeyMethods } from '../engine/builtInStore.ts';

/** Options of the SQL stores. */
export interface SqlStoreOptions {
  /** The table's name, taken literally: up to 48 bytes. Default `chargepool_buckets`. */
  table?: string;
  /** Create the table on first use. Turn this off if your migrations do it. Default true. */
  createTable?: boolean;
}

export const TABLE: Field = field(
  '1 to 48 bytes of text without NUL',
  (name: unknown) =>
    typeof name === 'string' && /^[^\0]+$/.test(name) && new TextEncoder().encode(name).length <= 48,
);
export const SQL_OPTIONS: Fields = { table: TABLE, createTable: BOOLEAN };

const DEFAULT_TABLE = 'chargepool_buckets';

export const SQL_ROUND = { maxKeys: 100, maxSize: 2000 } as const;

/** Expired rows removed in one sweep. It is twice what the writes between two sweeps can add. */
export const SWEEP_ROWS = 200;

export const ON_CONFLICT =
  'ON CONFLICT (key) DO UPDATE SET value = excluded.value, expires_at = excluded.expires_at';

/** The quoted names of the table and its index. PostgreSQL would cut a longer index name short. */
export function tableNames(table: string = DEFAULT_TABLE): { table: string; index: string } {
  return { table: quoteName(table), index: quoteName(`${table}_expires_at`) };
}

export function quoteName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** Counts written rows and says when a sweep is due: at the first write, for short-lived processes, then regularly. */
export function sweepSchedule(): (rowsWritten: number) => boolean {
  let untilSweep = 1;
  return (rowsWritten) => {
    untilSweep -= rowsWritten;
    if (untilSweep > 0) return false;
    untilSweep = SWEEP_ROWS / 2;
    return true;
  };
}

/** The most rows that one statement lists. */
export const LISTED_ROWS = 200;

/**
 * Makes `listKeys` and `removeKeys` of two statements. `list` takes the key to go on after, the highest key, and text that a
 * key must contain, and gives one row: a JSON array of `[key, value, expires_at]`. `remove` takes a JSON array of keys.
 */
export function sqlKeyMethods(
  query: (sql: string, values: string[]) => unknown[] | Promise<unknown[]>,
  sql: { list: string; remove: string },
): KeyMethods {
  return {
    async *listKeys(start, containing = '') {
      for (let after = start; ; ) {
        const [json] = await query(sql.list, [after, `${start}\u{10FFFF}`, containing]);
        const rows: [string, string, number | null][] = JSON.parse((json as string | null) ?? '[]');
        for (const [key, value, expiresAt] of rows) yield { key, value, expiresAt };
        if (rows.length < LISTED_ROWS) return;
        after = rows.at(-1)![0];
      }
    },
    removeKeys: (keys) => query(sql.remove, [JSON.stringify(keys)]),
  };
}
