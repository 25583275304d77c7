import { Batcher, unbatched } from '../Batcher.ts';
import { planBatch, runBatch, writesOf } from '../batch.ts';
import type { ChargeStore } from '../contract.ts';
import { requestsAreIsolated } from '../requestsAreIsolated.ts';
import type { Step } from '../Step.ts';
import { ON_CONFLICT, SWEEP_ROWS, sweepSchedule } from '../sql/table.ts';
import { applyOf } from '../submit.ts';
import type { Outcome } from '../types.ts';
import { type PostgresStoreOptions, postgresSchema, qualifiedTable } from './postgresSchema.ts';

interface PgClient {
  query(sql: string, values?: unknown[]): Promise<{ rows: unknown[] }>;
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
  release(destroy?: boolean): void;
}

/** The part of pg's `Pool` that the store uses. */
interface PgPool {
  connect(): Promise<PgClient>;
}

/** Concurrent steps share a transaction, and so a lock and a flush to disk. */
const BATCHING = { maxWeight: 200, maxInFlight: 2 };

// The timeouts keep a frozen application from holding a bucket, or a connection from waiting on one, for long.
const BEGIN = `BEGIN ISOLATION LEVEL READ COMMITTED;
  SET LOCAL lock_timeout = '5s'; SET LOCAL idle_in_transaction_session_timeout = '5s'`;

// Advisory locks cover rows that do not exist yet. Taken in one order everywhere, they cannot deadlock.
const LOCK = `SELECT pg_advisory_xact_lock(id)
  FROM (SELECT DISTINCT hashtextextended(key, 0) AS id FROM unnest($1::text[]) AS key ORDER BY id) AS sorted`;

/**
 * Keeps buckets in PostgreSQL, through a `Pool` of pg.
 *
 * @example
 * createChargeSystem({ pools, store: postgresStore(new Pool()) });
 */
export function postgresStore(pool: PgPool, options: PostgresStoreOptions = {}): ChargeStore {
  const table = qualifiedTable(options);
  const read = `SELECT value FROM unnest($1::text[]) WITH ORDINALITY AS wanted (key, place)
    LEFT JOIN ${table} AS stored ON stored.key = wanted.key ORDER BY place`;
  const write = `INSERT INTO ${table} (key, value, expires_at) SELECT * FROM unnest($1::text[], $2::text[], $3::bigint[])
    ${ON_CONFLICT}`;
  // It comes last and waits for no row, so it cannot be part of a deadlock.
  const sweep = `DELETE FROM ${table} WHERE key IN
    (SELECT key FROM ${table} WHERE expires_at <= $1 LIMIT ${SWEEP_ROWS} FOR UPDATE SKIP LOCKED)`;
  const sweepIsDue = sweepSchedule();
  let tableExists = options.createTable === false;

  async function createTable(client: PgClient): Promise<void> {
    await client.query(BEGIN);
    // IF NOT EXISTS fails when two sessions race, and needs the right to create even if there is nothing to do.
    await client.query(LOCK, [['chargepool: create table']]);
    const { rows } = await client.query('SELECT 1 WHERE to_regclass($1) IS NULL', [table]);
    if (rows.length > 0) await client.query(postgresSchema(options));
    await client.query('COMMIT');
    tableExists = true;
  }

  async function transaction(client: PgClient, steps: Step[]): Promise<(Outcome | Error)[]> {
    if (!tableExists) await createTable(client);
    const batch = planBatch(steps);
    const locks = steps.some((step) => step.kind !== 'read');
    if (locks) {
      await client.query(BEGIN);
      await client.query(LOCK, [batch.keys]);
    }
    const { rows } = await client.query(read, [batch.keys]);
    const { results, changed } = runBatch(
      batch,
      rows.map((row) => (row as { value: string | null }).value),
    );
    const writes = writesOf(batch, changed);
    if (writes.length > 0) {
      await client.query(write, [
        writes.map((w) => w.key),
        writes.map((w) => w.value),
        writes.map((w) => w.expiresAt),
      ]);
      if (sweepIsDue(writes.length)) await client.query(sweep, [Math.min(...steps.map((step) => step.now))]);
    }
    if (locks) await client.query('COMMIT');
    return results;
  }

  async function send(steps: Step[]): Promise<(Outcome | Error)[]> {
    const client = await pool.connect();
    // A lost connection fails the query too. Unheard, its 'error' event would end the process.
    const ignore = () => {};
    client.on('error', ignore);
    try {
      const results = await transaction(client, steps);
      client.off('error', ignore);
      client.release();
      return results;
    } catch (error) {
      // Closing the connection rolls back, whatever state it is in.
      client.release(true);
      throw error;
    }
  }

  return { apply: applyOf(requestsAreIsolated() ? unbatched(send) : new Batcher(send, BATCHING).submit) };
}
