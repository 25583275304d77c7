import { LISTED_ROWS, ON_CONFLICT, SWEEP_ROWS } from '../sql/table.ts';

type Statements = Record<
  'readOne' | 'read' | 'updateOne' | 'swap' | 'emptySwap' | 'sweep' | 'list' | 'remove',
  string
>;

/** Runs the schema's statements as one. */
export function createStatement(schema: string): string {
  return `DO E'${`BEGIN ${schema} END`.replace(/['\\]/g, '$&$&')}'`;
}

/** The SQL of `postgresStore`. Each statement stands alone, in no transaction. */
export function statementsFor(table: string): Statements {
  // Hyperdrive caches a query unless it calls a volatile function.
  const uncached = 'random() AS uncached';
  const insert = `INSERT INTO ${table} AS stored (key, value, expires_at)`;
  const isNewer = `split_part(stored.value, '|', 1)::bigint < split_part(excluded.value, '|', 1)::bigint`;
  return {
    readOne: `SELECT value, ${uncached} FROM ${table} WHERE key = $1`,
    read: `SELECT (SELECT value FROM ${table} AS stored WHERE stored.key = wanted.key) AS value, ${uncached}
      FROM json_array_elements_text($1::text::json) WITH ORDINALITY AS wanted (key, place) ORDER BY place`,
    updateOne: `UPDATE ${table} SET value = $3, expires_at = $4
      WHERE key = (SELECT key FROM ${table} WHERE key = $1 AND value = $2 FOR UPDATE SKIP LOCKED) RETURNING key`,
    // Takes the cells, and the marker's key (or null), sequence and expiry. It gives no row if the marker was there already.
    // Rows that exist are locked without waiting. A new row that somebody else has just made fails the whole
    // statement, and the timeout bounds the wait for one that is not yet committed.
    swap: `WITH cells AS MATERIALIZED (
        SELECT cell.*, CASE WHEN seen IS NULL THEN NOT EXISTS (SELECT FROM ${table} AS stored WHERE stored.key = cell.key OFFSET 0)
          ELSE seen IS NOT DISTINCT FROM (SELECT value FROM ${table} AS stored WHERE stored.key = cell.key FOR UPDATE SKIP LOCKED)
        END AS matches
        FROM set_config('lock_timeout', '100ms', true), ROWS FROM (
          json_to_recordset($1::text::json) AS (key text, "group" int, seen text, value text, "expiresAt" bigint)
        ) WITH ORDINALITY AS cell
      ), reply AS (
        SELECT $3::text || string_agg(CASE WHEN matches THEN '|=' ELSE '|!' END, '' ORDER BY ordinality) AS text FROM cells
      ), marked AS (
        ${insert} SELECT $2::text, text, $4::bigint FROM reply WHERE $2::text IS NOT NULL ${ON_CONFLICT} WHERE ${isNewer} RETURNING 1
      ), answer AS (
        SELECT text FROM reply WHERE $2::text IS NULL OR EXISTS (SELECT FROM marked)
      ), writes AS (
        SELECT cells.* FROM cells, answer WHERE value IS NOT NULL AND "group" NOT IN (SELECT "group" FROM cells WHERE NOT matches)
      ), updated AS (
        ${insert} SELECT key, value, "expiresAt" FROM writes WHERE seen IS NOT NULL ${ON_CONFLICT}
      ), inserted AS (
        ${insert} SELECT key, value, "expiresAt" FROM writes WHERE seen IS NULL ORDER BY key
      ) SELECT text FROM answer`,
    // It waits for the lock of a swap that is still running, and then sees its reply.
    emptySwap: `${insert} VALUES ($1, $2, $3) ON CONFLICT (key) DO UPDATE
      SET value = CASE WHEN ${isNewer} THEN excluded.value ELSE stored.value END, expires_at = excluded.expires_at RETURNING value`,
    sweep: `DELETE FROM ${table} WHERE key = ANY (ARRAY(
      SELECT key FROM ${table} WHERE expires_at <= $1 LIMIT ${SWEEP_ROWS} FOR UPDATE SKIP LOCKED))`,
    list: `SELECT json_agg(json_build_array(key, value, expires_at) ORDER BY key COLLATE "C")::text, ${uncached} FROM (
      SELECT * FROM ${table} WHERE key COLLATE "C" > $1 AND key COLLATE "C" <= $2 AND strpos(key, $3) > 0
      ORDER BY key COLLATE "C" LIMIT ${LISTED_ROWS}) AS page`,
    remove: `DELETE FROM ${table} WHERE key = ANY (ARRAY(SELECT json_array_elements_text($1::text::json)))`,
  };
}
