import { BOOLEAN, checkOptions, type Fields, field } from '../../validate.ts';
import { quoteName, SQL_OPTIONS, type SqlStoreOptions, tableNames } from '../sql/table.ts';

/** Options of `postgresStore`. */
export interface PostgresStoreOptions extends SqlStoreOptions {
  /** The schema that holds the table. Default: by the connection's search path. */
  schema?: string;
  /** Faster writes, but a crash of PostgreSQL refills every bucket, and replicas get none. Default false. */
  unlogged?: boolean;
}

export const POSTGRES_OPTIONS: Fields = {
  ...SQL_OPTIONS,
  schema: field('a name', (name: unknown) => typeof name === 'string' && /^[^\0]+$/.test(name)),
  unlogged: BOOLEAN,
};

/**
 * The SQL that creates the table of `postgresStore`.
 *
 * @example
 * await pool.query(postgresSchema({ unlogged: true }));
 */
export function postgresSchema(options: Omit<PostgresStoreOptions, 'createTable'> = {}): string {
  checkOptions(POSTGRES_OPTIONS, options, 'postgresSchema');
  const table = qualifiedTable(options);
  return `CREATE ${options.unlogged ? 'UNLOGGED ' : ''}TABLE IF NOT EXISTS ${table} (
  key text COLLATE "C" PRIMARY KEY,
  value text NOT NULL,
  expires_at bigint
);
CREATE INDEX IF NOT EXISTS ${tableNames(options.table).index} ON ${table} (expires_at);
`;
}

export function qualifiedTable({ schema, table }: PostgresStoreOptions): string {
  return (schema === undefined ? '' : `${quoteName(schema)}.`) + tableNames(table).table;
}
