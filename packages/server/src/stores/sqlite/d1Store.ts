import type { ChargeOutcome, ChargeStep, ChargeStore } from '../contract.ts';
import { backOff, PATIENCE_MS } from '../sql/backOff.ts';
import { ON_CONFLICT, type SqlStoreOptions, sweepSchedule, tableNames } from '../sql/table.ts';
import { schemaStatements, sweepStatement } from './sqliteSchema.ts';

interface D1Statement {
  bind(...values: unknown[]): D1Statement;
}

/** The part of a D1 binding that the store uses. */
interface D1Database {
  prepare(sql: string): D1Statement;
  batch(statements: D1Statement[]): Promise<{ results: unknown[] }[]>;
}

/** A turn whose request was cancelled is never given up, so it lapses. */
const TURN_MS = 250;

/**
 * Keeps buckets in Cloudflare D1. D1 has no interactive transactions, so a charge is a read and a
 * compare-and-swap, repeated if another isolate came in between.
 *
 * @example
 * createChargeSystem({ pools, store: d1Store(env.DB) });
 */
export function d1Store(db: D1Database, options: SqlStoreOptions = {}): ChargeStore {
  const { table } = tableNames(options.table);
  const read = `SELECT CAST(stored.value AS TEXT) AS value FROM json_each(?) AS wanted
    LEFT JOIN ${table} AS stored ON stored.key = wanted.value ORDER BY wanted.key`;
  const swap = `INSERT INTO ${table} (key, value, expires_at)
    SELECT value ->> 'key', value ->> 'value', value ->> 'expiresAt' FROM json_each(?1)
    WHERE NOT EXISTS (
      SELECT 1 FROM json_each(?2) AS seen LEFT JOIN ${table} AS stored ON stored.key = seen.value ->> 0
      WHERE CAST(stored.value AS TEXT) IS NOT seen.value ->> 1
    ) ${ON_CONFLICT} RETURNING 1`;
  const sweepIsDue = sweepSchedule();
  let tableExists = options.createTable === false;
  /** When this isolate's turn at each key lapses. Requests poll it, since they may not await each other. */
  const turns = new Map<string, number>();

  async function compareAndSwap(
    step: ChargeStep,
    keys: readonly string[],
  ): Promise<ChargeOutcome | undefined> {
    const setUp = tableExists ? [] : schemaStatements(options.table).map((sql) => db.prepare(sql));
    const rows = (await db.batch([...setUp, db.prepare(read).bind(JSON.stringify(keys))])).at(-1)!.results;
    tableExists = true;
    const values = rows.map((row) => (row as { value: string | null }).value);
    const { writes, outcome } = step.run(values);
    if (writes.length === 0) return outcome;
    const seen = keys.map((key, i) => [key, values[i]]);
    const statements = [db.prepare(swap).bind(JSON.stringify(writes), JSON.stringify(seen))];
    if (sweepIsDue(writes.length)) statements.push(db.prepare(sweepStatement(table)).bind(step.now));
    return (await db.batch(statements))[0]!.results.length > 0 ? outcome : undefined;
  }

  async function apply(step: ChargeStep): Promise<ChargeOutcome> {
    const { keys } = step;
    const giveUpAt = performance.now() + PATIENCE_MS;
    for (let attempt = 0; !step.abandoned && performance.now() < giveUpAt; attempt++) {
      const now = performance.now();
      if (keys.every((key) => (turns.get(key) ?? 0) <= now)) {
        for (const key of keys) turns.set(key, now + TURN_MS);
        try {
          const outcome = await compareAndSwap(step, keys);
          if (outcome) return outcome;
        } finally {
          for (const key of keys) turns.delete(key);
        }
      }
      await backOff(attempt);
    }
    throw new Error('D1: too many concurrent charges on one bucket.');
  }

  return { apply };
}
