import { checkOptions } from '../../validate.ts';
import type { ChargeStore } from '../contract.ts';
import { storeOf } from '../engine/builtInStore.ts';
import { ContentionBackoff } from '../engine/ContentionBackoff.ts';
import type { Database } from '../engine/Database.ts';
import { MARKER_MS } from '../engine/replay.ts';
import { StepQueue } from '../engine/StepQueue.ts';
import { lostRace, MATCHED, type Swap } from '../engine/swap.ts';
import { ValueCache } from '../engine/ValueCache.ts';
import { SQL_ROUND, sqlKeyMethods, sweepSchedule } from '../sql/table.ts';
import { connectionsOf, type PostgresClient, type Query } from './drivers.ts';
import {
  POSTGRES_OPTIONS,
  type PostgresStoreOptions,
  postgresSchema,
  qualifiedTable,
} from './postgresSchema.ts';
import { createStatement, statementsFor } from './statements.ts';

/** A duplicate key, a lock timeout, a deadlock and a serialization failure. Each rolls the statement back. */
const LOST_RACE = /^(23505|55P03|40P01|40001)$/;

/**
 * Keeps buckets in PostgreSQL, through pg, postgres.js, Neon's `neon()` or PGlite.
 *
 * @example
 * createChargeSystem({ pools, store: postgresStore(new Pool()) });
 */
export function postgresStore(client: PostgresClient, options: PostgresStoreOptions = {}): ChargeStore {
  checkOptions(POSTGRES_OPTIONS, options, 'postgresStore');
  const table = qualifiedTable(options);
  const { shared, lend } = connectionsOf(client);
  const sql = statementsFor(table);
  const sweepIsDue = sweepSchedule();
  let tableExists = options.createTable === false;

  /** IF NOT EXISTS fails when two sessions race, and needs the right to create even if there is nothing to do. */
  async function createTable(query: Query): Promise<void> {
    const isMissing = async () =>
      (await query('SELECT random() WHERE to_regclass($1) IS NULL', [table])).length > 0;
    try {
      if (await isMissing()) await query(createStatement(postgresSchema(options)));
    } catch (error) {
      if (await isMissing()) throw error;
    }
    tableExists = true;
  }

  async function read(query: Query, keys: string[]): Promise<unknown[]> {
    if (!tableExists) await createTable(query);
    if (keys.length > 1) return query(sql.read, [JSON.stringify(keys)]);
    const found = await query(sql.readOne, keys);
    return found.length > 0 ? found : [null];
  }

  async function write(query: Query, swap: Swap): Promise<string> {
    const { marker, now, cells } = swap;
    const markerValues = [marker?.key ?? null, `${marker?.sequence ?? 0}`, now + MARKER_MS];
    if (cells.length === 0) return `${(await query(sql.emptySwap, markerValues))[0]}`;
    // Before the write, whose answer a failure here must not lose. A swept row that was read shows as a conflict.
    if (sweepIsDue(cells.length)) await query(sql.sweep, [now]);
    const { key, seen, value, expiresAt } = cells[0]!;
    try {
      if (marker || cells.length > 1 || seen === null)
        return `${(await query(sql.swap, [JSON.stringify(cells), ...markerValues]))[0]}`;
      return (await query(sql.updateOne, [key, seen, value, expiresAt])).length > 0
        ? `0|${MATCHED}`
        : lostRace(swap);
    } catch (error) {
      if (!LOST_RACE.test(Object(error).code)) throw error;
      return lostRace(swap);
    }
  }

  const database: Database = {
    connect: (use) =>
      lend((query) => use({ read: (keys) => read(query, keys), swap: (swap) => write(query, swap) })),
    cache: new ValueCache(),
    backoff: new ContentionBackoff(),
  };
  const { submit } = new StepQueue(database, { ...SQL_ROUND, maxRounds: shared ? 2 : 1 });
  return storeOf(
    { submit },
    sqlKeyMethods((text, values) => lend((query) => query(text, values)), sql),
  );
}
