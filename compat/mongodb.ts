import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { stopProcess } from '@chargepool/testkit';
import { createProject, runTest } from './project.ts';

const SERVER = '@jongodb/memory-server-bin-linux-x64-gnu';

/** Runs mongodb.test.ts against MONGODB_URL, or else against a wire-compatible server that it installs in `dir`. */
export async function checkMongoDb(dir: string): Promise<void> {
  if (process.env.MONGODB_URL) return runTest('mongodb');

  await createProject(dir, [`${SERVER}@0.1.6`]);
  const bin = join(dir, 'node_modules', SERVER, 'bin');
  const server = spawn(join(bin, readdirSync(bin)[0]!), ['--host=127.0.0.1', '--port=0']);
  try {
    const [output] = await once(server.stdout, 'data', { signal: AbortSignal.timeout(60_000) });
    process.env.MONGODB_URL = /mongodb:\/\/\S+/.exec(`${output}`)![0];
    await runTest('mongodb');
  } finally {
    await stopProcess(server);
  }
}
