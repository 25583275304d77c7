import { builtinModules } from 'node:module';
import { build } from 'esbuild';
import { Miniflare } from 'miniflare';

/** Bundles a Worker, serves it on workerd while `use` runs, and stops it. */
export async function onWorkerd(
  file: string,
  bindings: Record<string, string>,
  use: (origin: string) => Promise<void>,
  needsNode = false,
): Promise<void> {
  // pg is CommonJS, and requires Node's modules by their bare names.
  const banner = "import { createRequire } from 'node:module'; const require = createRequire('/');";
  const { outputFiles } = await build({
    entryPoints: [file],
    bundle: true,
    format: 'esm',
    conditions: ['workerd', 'worker', 'browser'],
    write: false,
    ...(needsNode && { external: ['node:*', 'cloudflare:*', ...builtinModules], banner: { js: banner } }),
  });
  const workerd = new Miniflare({
    modules: [{ type: 'ESModule', path: 'worker.mjs', contents: outputFiles![0]!.text }],
    compatibilityDate: '2026-04-01',
    compatibilityFlags: needsNode ? ['nodejs_compat'] : [],
    bindings,
    host: '127.0.0.1',
    cf: false,
  });
  try {
    await use((await workerd.ready).origin);
  } finally {
    await workerd.dispose();
  }
}
