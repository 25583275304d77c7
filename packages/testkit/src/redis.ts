import { type ChildProcess, spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { freePort } from './listen.ts';
import { stopProcess, whenReady } from './processes.ts';

export interface RedisServer {
  port: number;
  /** A direct connection, for looking and meddling. */
  admin: Redis;
  /** kill -9. */
  crash(): Promise<void>;
  /** Starts it again on the same port and folder. */
  revive(): Promise<void>;
  stop(): Promise<void>;
}

/** Starts a real redis-server on a free loopback port. */
export async function startRedis(flags: string[] = []): Promise<RedisServer> {
  const port = await freePort();
  const dir = mkdtempSync(join(tmpdir(), 'chargepool-redis-'));
  let child: ChildProcess;
  async function revive(): Promise<void> {
    child = spawn('redis-server', [
      '--port',
      `${port}`,
      '--bind',
      '127.0.0.1',
      '--dir',
      dir,
      '--save',
      '',
      ...flags,
    ]);
    await whenReady(child, /Ready to accept connections/);
  }
  await revive();
  const admin = new Redis(port, '127.0.0.1', { retryStrategy: () => 20, maxRetriesPerRequest: null }).on(
    'error',
    () => {},
  );
  return {
    port,
    admin,
    revive,
    crash: () => stopProcess(child),
    async stop() {
      admin.disconnect();
      await stopProcess(child);
      rmSync(dir, { recursive: true, force: true });
    },
  };
}
