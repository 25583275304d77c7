import { checkOptions } from '../../validate.ts';
import { LISTED_ROWS, SQL_OPTIONS, SWEEP_ROWS, tableNames } from '../sql/table.ts';

/**
 * The SQL that creates the table of `sqliteStore` and `d1Store`, one statement on a line.
 *
 * @example
 * writeFileSync('migrations/0001_chargepool.sql', sqliteSchema());
 */
export function sqliteSchema(options: { table?: string } = {}): string {
  checkOptions(SQL_OPTIONS, options, 'sqliteSchema');
  return `${schemaStatements(options.table).join(';\n')};\n`;
}

export function schemaStatements(name: string | undefined): string[] {
  const { table, index } = tableNames(name);
  return [
    `CREATE TABLE IF NOT EXISTS ${table} (key TEXT PRIMARY KEY, value TEXT NOT NULL, expires_at INTEGER) WITHOUT ROWID`,
    `CREATE INDEX IF NOT EXISTS ${index} ON ${table} (expires_at)`,
  ];
}

/** Takes the time. */
export function sweepStatement(table: string): string {
  return `DELETE FROM ${table} WHERE key IN (SELECT key FROM ${table} WHERE expires_at <= ? LIMIT ${SWEEP_ROWS})`;
}

/** For `sqlKeyMethods`. */
export function keyStatements(table: string): { list: string; remove: string } {
  return {
    list: `SELECT json_group_array(json_array(key, CAST(value AS TEXT), expires_at)) FROM (
      SELECT * FROM ${table} WHERE key > ? AND key <= ? AND instr(key, ?) > 0 ORDER BY key LIMIT ${LISTED_ROWS})`,
    remove: `DELETE FROM ${table} WHERE key IN (SELECT value FROM json_each(?)) RETURNING 1`,
  };
}
