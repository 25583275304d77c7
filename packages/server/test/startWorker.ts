import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { Miniflare } from 'miniflare';
import { afterAll } from 'vitest';

/** Runs a Worker on workerd until the test file ends. Its imports start at `src`. */
export async function startWorker(contents, bindings) {
  const resolveDir = fileURLToPath(new URL('../src', import.meta.url));
  const { outputFiles } = await build({
    stdin: { contents, resolveDir },
    bundle: true,
    format: 'esm',
    write: false,
  });
  const script = outputFiles[0].text;
  const workerd = new Miniflare({
    modules: true,
    script,
    compatibilityDate: '2026-04-01',
    host: '127.0.0.1',
    cf: false,
    ...bindings,
  });
  afterAll(() => workerd.dispose());
  return workerd;
}

/**
 * `fetch` on a socket of its own. workerd closes a socket that has been idle for five seconds. Node drops it after four,
 * but by a timer that runs late on a busy machine, and a request that is sent on it in between is reset.
 */
export function fetchAfresh(url, init) {
  return fetch(url, { ...init, headers: { connection: 'close' } });
}
