import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { expect, test } from 'vitest';

const PROGRAM = 'test/released/0.4.0.mts';
const node = (...args) =>
  promisify(execFile)(process.execPath, args).catch((failure) => ({
    stdout: failure.stdout + failure.stderr,
  }));

test('the program written against the last release compiles', async () => {
  const flags = '--strict --noEmit --skipLibCheck --target es2022 --module nodenext --types node';
  expect((await node('node_modules/typescript/bin/tsc', ...flags.split(' '), PROGRAM)).stdout).toBe('');
}, 180_000);

test('it runs', async () => {
  expect((await node('--import', 'tsx', PROGRAM)).stdout).toBe('ran\n');
});
