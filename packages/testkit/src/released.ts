import { execFileSync } from 'node:child_process';
import { mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const FIRST_RELEASE = '28644d4';

/** Builds the first release's server from git. Gives the URL of a module with its root and `/postgres` exports. */
export async function buildFirstRelease(): Promise<string> {
  const root = fileURLToPath(new URL('../../..', import.meta.url));
  const dir = join(root, 'node_modules/.cache/first-release');
  rmSync(dir, { recursive: true, force: true });
  mkdirSync(dir, { recursive: true });
  const input = execFileSync('git', ['archive', FIRST_RELEASE, 'packages'], { cwd: root, maxBuffer: 1e8 });
  execFileSync('tar', ['-x', '-C', dir], { input });
  const outfile = join(dir, 'server.mjs');
  await (await import('esbuild')).build({
    stdin: {
      contents: "export * from './index.ts'; export * from './postgres/index.ts';",
      resolveDir: join(dir, 'packages/server/src'),
    },
    alias: { '@chargepool/wire': join(dir, 'packages/wire/src/index.ts') },
    bundle: true,
    format: 'esm',
    outfile,
  });
  return pathToFileURL(outfile).href;
}
