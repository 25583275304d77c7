import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from './listen.ts';
import { stopProcess, whenReady } from './processes.ts';

/** Starts a real mongod on a free loopback port. `MONGOD_PATH` names one that is not on the PATH. */
export async function startMongoDb(
  flags: string[] = [],
): Promise<{ url: string; port: number; stop(): Promise<void> }> {
  const port = await freePort();
  const dir = mkdtempSync(join(tmpdir(), 'chargepool-mongodb-'));
  const place = ['--bind_ip', '127.0.0.1', '--port', `${port}`, '--nounixsocket', '--dbpath', dir];
  const child = spawn(process.env.MONGOD_PATH ?? 'mongod', [...place, ...flags]);
  await whenReady(child, /Waiting for connections/);
  return {
    url: `mongodb://127.0.0.1:${port}/test?directConnection=true`,
    port,
    async stop() {
      await stopProcess(child);
      rmSync(dir, { recursive: true, force: true });
    },
  };
}
