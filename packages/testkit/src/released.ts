import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync, mkdtempSync } from 'node:fs';
import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

/** The last release. */
export const RELEASE = { version: '0.4.0', commit: '3f38215' };
const ENTRIES = ['.', 'accounts', 'stores/postgres', 'stores/cloudflare', 'monitoring/usage'];

/** Builds the last release's server from git. Gives the URL of one module with the exports of its stores and accounts too. */
export async function buildRelease(): Promise<string> {
  const { version, commit } = RELEASE;
  const root = fileURLToPath(new URL('../../..', import.meta.url));
  if (spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: root }).status !== 0)
    throw new Error(
      `Building ${version} needs git and a clone that has commit ${commit}. In a shallow clone, run: git fetch --unshallow`,
    );
  const cache = join(root, 'node_modules/.cache');
  mkdirSync(cache, { recursive: true });
  // Test files build side by side, so each has a folder and a result of its own.
  const dir = mkdtempSync(join(cache, `release-${commit}-`));
  const input = execFileSync('git', ['archive', commit], { cwd: root, maxBuffer: 1e8 });
  execFileSync('tar', ['-x', '-C', dir], { input });
  execFileSync('node', ['scripts/lua.mjs'], { cwd: dir });
  const outfile = `${dir}.mjs`;
  await (await import('esbuild')).build({
    stdin: {
      contents: ENTRIES.map((entry) => `export * from './${entry}/index.ts';`).join('\n'),
      resolveDir: join(dir, 'packages/server/src'),
    },
    alias: { '@chargepool/wire': join(dir, 'packages/wire/src/index.ts') },
    bundle: true,
    format: 'esm',
    outfile,
  });
  await rm(dir, { recursive: true });
  return pathToFileURL(outfile).href;
}
