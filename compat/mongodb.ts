import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { root, run, runTest } from './project.ts';

const has = (command: string) => spawnSync(command, ['--version']).status === 0;

/** Runs one of the test files that start a mongod. Debian has none, so a missing one is installed in `dir`. */
export async function runOnMongoDb(name: string, dir: string): Promise<void> {
  if (!has(process.env.MONGOD_PATH ?? 'mongod')) {
    if (!has('micromamba'))
      throw new Error('This check needs mongod, on the PATH or as MONGOD_PATH, or micromamba to install it.');
    const channel = ['--override-channels', '--channel', 'conda-forge'];
    await run(root, 'micromamba', 'create', '--yes', '--prefix', dir, ...channel, 'mongodb=8.0');
    process.env.MONGOD_PATH = join(dir, 'bin/mongod');
  }
  await runTest(name);
}
