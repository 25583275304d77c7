import { fromCondaForge, has } from './condaForge.ts';
import { runTest } from './project.ts';

/** Runs one of the test files that start a mongod. Debian has none, so a missing one is installed in `dir`. */
export async function runOnMongoDb(name: string, dir: string): Promise<void> {
  if (!has(process.env.MONGOD_PATH ?? 'mongod')) {
    if (!has('micromamba'))
      throw new Error('This check needs mongod, on the PATH or as MONGOD_PATH, or micromamba to install it.');
    process.env.MONGOD_PATH = await fromCondaForge(dir, 'mongodb=8.0', 'mongod');
  }
  await runTest(name);
}
