import { requestsAreIsolated } from '../../platform.ts';
import { digest } from '../keys.ts';

interface Queryable {
  query(sql: string, values?: never): Promise<{ rows: unknown[] }>;
}

interface PoolClient extends Queryable {
  on(event: 'error', listener: () => void): unknown;
  off(event: 'error', listener: () => void): unknown;
  release(destroy?: boolean): void;
}

/** A `Pool` or a connected `Client` of pg, a postgres.js `sql`, Neon's `neon()`, or a PGlite. */
export type PostgresClient =
  | { connect(): Promise<PoolClient> }
  | Queryable
  | { unsafe(sql: string, values?: never): PromiseLike<unknown> }
  | { query: CallableFunction; transaction: CallableFunction };

/** Gives the first column of each row. */
export type Query = (sql: string, values?: unknown[]) => Promise<unknown[]>;

/** Lends a way to query. `shared` says whether several can be lent at once. */
export interface Connections {
  readonly shared: boolean;
  lend<T>(use: (query: Query) => Promise<T>): Promise<T>;
}

const NEEDS = "postgresStore needs pg's Pool or Client, postgres.js's sql, Neon's neon(), or a PGlite.";
const ignore = () => {};
const queryOn =
  (client: Queryable): Query =>
  async (sql, values) =>
    firstColumn((await client.query(sql, values as never)).rows);

/** A column goes by its position, because postgres.js can rename it. Anything but rows would read as an empty table. */
function firstColumn(rows: unknown): unknown[] {
  if (Array.isArray(rows)) return Array.from(rows, (row) => Object.values(Object(row) === row ? row : {})[0]);
  throw new TypeError('postgresStore: the client did not answer a query with rows.');
}

/** A prepared statement is unknown, or known already: a pooler has changed the session. Nothing has run. */
const NOT_PREPARED = /^(26000|42P05)$/;

/** Queries on pg's own connections are prepared, until a pooler shows that they cannot be. */
function preparing(): (connection: Queryable) => Query {
  const names = new Map<string, string>();
  let works = true;
  return (connection) => async (text, values) => {
    if (works && values && 'connectionParameters' in connection) {
      // Behind a pooler, statements outlive their process. Named by their text, they are as few as the texts.
      if (!names.has(text)) names.set(text, `chargepool_${digest(text).slice(0, 32)}`);
      try {
        return firstColumn((await connection.query({ name: names.get(text), text, values } as never)).rows);
      } catch (error) {
        if (!NOT_PREPARED.test(Object(error).code)) throw error;
        works = false;
      }
    }
    return queryOn(connection)(text, values);
  };
}

/** Recognises a client by its methods, so that no driver is ever imported. */
export function connectionsOf(given: PostgresClient): Connections {
  const client = Object(given);
  // Neon's function has an `unsafe` too, but that one only marks text.
  if (typeof client === 'function' && client.transaction && !client.begin) {
    if (typeof client.query !== 'function' || typeof client.unsafe !== 'function')
      throw new TypeError(`${NEEDS} Neon's must be of @neondatabase/serverless 1.0 or later.`);
    const query: Query = async (sql, values = []) =>
      firstColumn(await client.query(sql, values, { arrayMode: false, fullResults: false }));
    return { shared: true, lend: (use) => use(query) };
  }
  if (typeof client.unsafe === 'function')
    return {
      shared: true,
      lend: (use) => use(async (sql, values) => firstColumn(await client.unsafe(sql, values))),
    };
  const isPool = typeof client.connect === 'function' && !('connectionParameters' in client);
  if (!isPool && typeof client.query === 'function')
    return { shared: false, lend: (use) => use(queryOn(client)) };
  if (!isPool) throw new TypeError(NEEDS);

  // Unheard, the loss of an idle connection would end the process.
  if (client.listenerCount?.('error') === 0) client.on('error', ignore);
  // On Workers a socket dies with the request that opened it, so none may go back into the pool.
  const reusable = !requestsAreIsolated();
  const queryFor = reusable ? preparing() : queryOn;
  return {
    shared: true,
    async lend(use) {
      const connection: PoolClient = await client.connect();
      connection.on('error', ignore);
      const result = await use(queryFor(connection)).catch((error) => {
        connection.release(true);
        throw error;
      });
      if (reusable) connection.off('error', ignore);
      connection.release(!reusable);
      return result;
    },
  };
}
