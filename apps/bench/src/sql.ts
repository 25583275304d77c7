import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { ChargeStore } from '@chargepool/server';
import { postgresStore } from '@chargepool/server/postgres';
import { sqliteStore } from '@chargepool/server/sqlite';
import { startPostgres } from '@chargepool/testkit';
import Database from 'better-sqlite3';
import { Pool } from 'pg';
import { type RateLimiterAbstract, RateLimiterPostgres, RateLimiterSQLite } from 'rate-limiter-flexible';
import { bareSwap } from './floor.ts';
import { type Load, ourLimiter, ours, PEER_LIMITS, subjectsOf, theirs, whenReady } from './limiters.ts';
import { type Contender, printFigure, printSamples, ratio, takeTurns } from './measure.ts';

const subjects = subjectsOf(10_000);

async function compare(
  title: string,
  store: ChargeStore,
  peer: RateLimiterAbstract,
  inFlight: number,
  count: number,
  floor?: (load: Load) => Promise<Contender>,
): Promise<void> {
  const load = { inFlight, count, subjects };
  const samples = await takeTurns<string>(
    {
      chargepool: ours(ourLimiter({ store, timeoutMs: 10_000 }), load),
      peer: theirs(peer, load),
      ...(floor && { floor: await floor(load) }),
    },
    floor ? 31 : 9,
  );
  printSamples(title, samples);
  printFigure('charges a second, × the peer', ratio(samples.chargepool!, samples.peer!));
  if (samples.floor) printFigure('the floor, likewise', ratio(samples.floor, samples.peer!));
}

export async function run(): Promise<void> {
  const server = await startPostgres();
  const pool = new Pool({ connectionString: server.url });
  const dir = mkdtempSync(join(tmpdir(), 'chargepool-bench-'));
  const open = (name: string) => {
    const db = new Database(join(dir, name));
    db.pragma('journal_mode = WAL');
    return db;
  };
  try {
    const peer = await whenReady(
      (ready) => new RateLimiterPostgres({ ...PEER_LIMITS, storeClient: pool, storeType: 'pool' }, ready),
    );
    await compare('PostgreSQL, 256 in flight, 10,000 subjects', postgresStore(pool), peer, 256, 10_000);
    await compare('PostgreSQL, one call at a time', postgresStore(pool), peer, 1, 500, (load) =>
      bareSwap(pool, load),
    );
    const options = {
      ...PEER_LIMITS,
      storeClient: open('peer.db'),
      storeType: 'better-sqlite3',
      tableName: 'peer',
    };
    const lite = await whenReady((ready) => new RateLimiterSQLite(options as never, ready));
    await compare('SQLite in WAL mode, one call at a time', sqliteStore(open('ours.db')), lite, 1, 10_000);
  } finally {
    await pool.end();
    await server.stop();
    rmSync(dir, { recursive: true });
  }
}
