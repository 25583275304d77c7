import type { Outcome } from '../../ledger/types.ts';
import { backOff } from '../../platform.ts';
import { checkOptions } from '../../validate.ts';
import type { ChargeStore } from '../contract.ts';
import { storeOf } from '../engine/builtInStore.ts';
import { runAlone } from '../engine/cells.ts';
import type { Step } from '../engine/Step.ts';
import {
  ON_CONFLICT,
  SQL_OPTIONS,
  type SqlStoreOptions,
  sqlKeyMethods,
  sweepSchedule,
  tableNames,
} from '../sql/table.ts';
import { keyStatements, sqliteSchema, sweepStatement } from './sqliteSchema.ts';

interface Statement {
  get(...values: unknown[]): unknown;
  run(...values: unknown[]): unknown;
}

interface Row {
  value: string;
  expiresAt: number | null;
}

/** What better-sqlite3's `Database` and node:sqlite's `DatabaseSync` have in common. */
interface SqliteDatabase {
  exec(sql: string): unknown;
  prepare(sql: string): Statement;
}

/** How long a step that nobody gives up, such as an import's, waits for another process's lock. */
const MAX_WAIT_MS = 30_000;

/**
 * Keeps buckets in SQLite, through better-sqlite3 or node:sqlite. Several processes may share the file.
 *
 * @example
 * createChargeSystem({ pools, store: sqliteStore(new Database('charges.db')) });
 */
export function sqliteStore(db: SqliteDatabase, options: SqlStoreOptions = {}): ChargeStore {
  // A D1 binding has `prepare` too.
  if (typeof db?.prepare !== 'function' || 'withSession' in db)
    throw new TypeError(
      'sqliteStore needs a database of better-sqlite3 or node:sqlite. For D1, use d1Store.',
    );
  checkOptions(SQL_OPTIONS, options, 'sqliteStore');
  const { table } = tableNames(options.table);
  const sweepIsDue = sweepSchedule();
  let statements: ReturnType<typeof prepare> | undefined;

  function prepare() {
    if (options.createTable !== false) db.exec(sqliteSchema(options));
    return {
      read: db.prepare(
        `SELECT CAST(value AS TEXT) AS value, expires_at AS expiresAt FROM ${table} WHERE key = ?`,
      ),
      write: db.prepare(`INSERT INTO ${table} (key, value, expires_at) VALUES (?, ?, ?) ${ON_CONFLICT}`),
      update: db.prepare(`UPDATE ${table} SET value = ? WHERE key = ?`),
      begin: db.prepare('BEGIN IMMEDIATE'),
      commit: db.prepare('COMMIT'),
      sweep: db.prepare(sweepStatement(table)),
    };
  }

  function transaction(step: Step): Outcome {
    statements ??= prepare();
    const { read, write, update, begin, commit, sweep } = statements;
    const { keys } = step;
    let rows: (Row | undefined)[] = [];
    const run = () => {
      rows = keys.map((key) => rowOf(read.get(key)));
      return runAlone(
        step,
        rows.map((row) => row?.value),
      );
    };
    try {
      // IMMEDIATE takes the write lock before the read, so no other process can come in between.
      begin.run();
    } catch (error) {
      // A refusal or a read needs no turn.
      const unlocked = isBusy(error) ? run() : undefined;
      if (unlocked?.writes.length === 0) return unlocked.outcome;
      if (unlocked) step.markCrowded();
      throw error;
    }
    try {
      const { writes, outcome } = run();
      for (const { key, value, expiresAt } of writes) {
        const row = rows[keys.indexOf(key)];
        const expiry = row ? nextExpiry(row.expiresAt, expiresAt, step.now) : expiresAt;
        if (expiry === row?.expiresAt) update.run(value, key);
        else write.run(key, value, expiry);
      }
      if (sweepIsDue(writes.length)) sweep.run(step.now);
      commit.run();
      return outcome;
    } catch (error) {
      try {
        db.exec('ROLLBACK');
      } catch {
        // After some errors, such as a full disk, SQLite has rolled back by itself.
      }
      throw error;
    }
  }

  /** Returns undefined while another process has the lock. A transaction that fails is rolled back, so it needs no marker. */
  function runNow(step: Step): Outcome | undefined {
    try {
      return transaction(step);
    } catch (error) {
      if (isBusy(error)) return undefined;
      throw error;
    }
  }

  async function runWhenFree(step: Step): Promise<Outcome> {
    for (
      let attempt = 0, giveUpAt = performance.now() + MAX_WAIT_MS;
      performance.now() < giveUpAt;
      attempt++
    ) {
      await backOff(attempt);
      if (step.abandoned) break;
      const outcome = runNow(step);
      if (outcome) return outcome;
    }
    throw new Error('The database is locked.');
  }

  /** For a statement that gives one row at most. */
  function query(sql: string, values: string[]): unknown[] {
    const row = db.prepare(sql).get(...values);
    return row ? Object.values(row).slice(0, 1) : [];
  }

  return storeOf(
    { submit: (step) => runNow(step) ?? step.follow(runWhenFree(step)) },
    sqlKeyMethods(query, keyStatements(table)),
  );
}

/** Columns go by position, because a driver can give rows as arrays. A row without text is damaged, and not missing. */
function rowOf(row: unknown): Row | undefined {
  if (row === undefined || row === null) return undefined;
  const [value, expiresAt] = Object.values(row);
  return { value: typeof value === 'string' ? value : '', expiresAt };
}

/** Writing to the index doubles the cost of a charge, so a row in use keeps an expiry of up to twice what it needs. */
function nextExpiry(stored: number | null, needed: number | null, now: number): number | null {
  if (stored === null || needed === null) return needed;
  const latest = 2 * needed - now;
  return stored < needed ? Math.ceil(latest) : stored > latest ? needed : stored;
}

function isBusy(error: unknown): boolean {
  return error instanceof Error && /^database (table )?is locked/.test(error.message);
}
