import { checkOptions } from '../../validate.ts';
import type { ChargeStore } from '../contract.ts';
import { storeOf } from '../engine/builtInStore.ts';
import { ContentionBackoff } from '../engine/ContentionBackoff.ts';
import type { Connection, Database } from '../engine/Database.ts';
import { MARKER_MS } from '../engine/replay.ts';
import { StepQueue } from '../engine/StepQueue.ts';
import {
  ON_CONFLICT,
  SQL_OPTIONS,
  SQL_ROUND,
  type SqlStoreOptions,
  sqlKeyMethods,
  sweepSchedule,
  tableNames,
} from '../sql/table.ts';
import { keyStatements, schemaStatements, sweepStatement } from './sqliteSchema.ts';

interface D1Statement {
  bind(...values: unknown[]): D1Statement;
}

/** The part of a D1 binding that the store uses. */
interface D1Database {
  prepare(sql: string): D1Statement;
  batch(statements: D1Statement[]): Promise<{ results: unknown[] }[]>;
}

/**
 * Keeps buckets in Cloudflare D1. D1 has no interactive transactions, so a charge is a read and a
 * compare-and-swap, which concurrent charges share. It is repeated if another isolate came in between.
 *
 * @example
 * createChargeSystem({ pools, store: d1Store(env.DB) });
 */
export function d1Store(db: D1Database, options: SqlStoreOptions = {}): ChargeStore {
  if (typeof db?.batch !== 'function') throw new TypeError('d1Store needs a D1 binding, such as env.DB.');
  checkOptions(SQL_OPTIONS, options, 'd1Store');
  const { table } = tableNames(options.table);
  const read = `SELECT CAST(stored.value AS TEXT) AS value FROM json_each(?) AS wanted
    LEFT JOIN ${table} AS stored ON stored.key = wanted.value ORDER BY wanted.key`;
  // Both statements take the cells, and the marker's key (or null) and sequence. They run in one transaction.
  const compare = `WITH cells AS (
      SELECT cell.key AS place, cell.value AS cell, CAST(stored.value AS TEXT) IS cell.value ->> 'seen' AS matches
      FROM json_each(?1) AS cell LEFT JOIN ${table} AS stored ON stored.key = cell.value ->> 'key'
    ), earlier AS (SELECT value FROM ${table} WHERE key = ?2 AND CAST(value AS INTEGER) >= CAST(?3 AS INTEGER)
    ), reply AS (SELECT ?3 || coalesce(group_concat(iif(matches, '|=', '|!'), '' ORDER BY place), '') AS value FROM cells)`;
  const reply = `${compare} SELECT coalesce((SELECT value FROM earlier), value) FROM reply`;
  const write = `${compare} INSERT INTO ${table} (key, value, expires_at) SELECT * FROM (
      SELECT cell ->> 'key', cell ->> 'value', cell ->> 'expiresAt' FROM cells
      WHERE cell ->> 'value' IS NOT NULL AND cell ->> 'group' NOT IN (SELECT cell ->> 'group' FROM cells WHERE NOT matches)
      UNION ALL SELECT ?2, value, ?4 FROM reply WHERE ?2 IS NOT NULL
    ) WHERE NOT EXISTS (SELECT 1 FROM earlier) ${ON_CONFLICT}`;
  const sweepIsDue = sweepSchedule();
  let tableExists = options.createTable === false;

  /** Runs the statements in one transaction, and gives the first column of what the first one returns. */
  async function query(sql: string, values: unknown[], ...more: D1Statement[]): Promise<unknown[]> {
    const setUp = tableExists ? [] : schemaStatements(options.table).map((each) => db.prepare(each));
    const { results } = (await db.batch([...setUp, db.prepare(sql).bind(...values), ...more]))[setUp.length]!;
    tableExists = true;
    return results.map((row) => Object.values(row!)[0]);
  }

  const connection: Connection = {
    read: (keys) => query(read, [JSON.stringify(keys)]),
    async swap({ marker, now, cells }) {
      const values = [JSON.stringify(cells), marker?.key ?? null, `${marker?.sequence ?? 0}`];
      const sweep = sweepIsDue(cells.length) ? [db.prepare(sweepStatement(table)).bind(now)] : [];
      return `${(await query(reply, values, db.prepare(write).bind(...values, now + MARKER_MS), ...sweep))[0]}`;
    },
  };
  const database: Database = { connect: (use) => use(connection), backoff: new ContentionBackoff() };
  const { submit } = new StepQueue(database, { ...SQL_ROUND, maxRounds: 4 });
  return storeOf({ submit }, sqlKeyMethods(query, keyStatements(table)));
}
