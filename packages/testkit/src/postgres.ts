import { execFileSync, spawn } from 'node:child_process';
import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { freePort } from './listen.ts';
import { stopProcess, unprivileged, whenReady } from './processes.ts';

const DEBIAN_HOME = '/usr/lib/postgresql';

/** Starts a real PostgreSQL on a free loopback port. */
export async function startPostgres(): Promise<{ url: string; port: number; stop(): Promise<void> }> {
  const port = await freePort();
  const dir = mkdtempSync(join(tmpdir(), 'chargepool-postgres-'));
  const user = unprivileged();
  if (user) chownSync(dir, user.uid, user.gid);
  const options = { ...user, cwd: dir };

  execFileSync(
    tool('initdb'),
    ['-D', dir, '-U', 'postgres', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'],
    options,
  );
  const child = spawn(tool('postgres'), ['-D', dir, '-h', '127.0.0.1', '-p', `${port}`, '-k', ''], options);
  await whenReady(child, /ready to accept connections/);
  return {
    url: `postgres://postgres@127.0.0.1:${port}/postgres`,
    port,
    async stop() {
      await stopProcess(child, 'SIGQUIT');
      rmSync(dir, { recursive: true, force: true });
    },
  };
}

/** Debian keeps the server's programs off the PATH. */
function tool(name: string): string {
  const versions = existsSync(DEBIAN_HOME) ? readdirSync(DEBIAN_HOME) : [];
  return versions.map((version) => join(DEBIAN_HOME, version, 'bin', name)).findLast(existsSync) ?? name;
}
