import { fileURLToPath } from 'node:url';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { expect, test } from 'vitest';

test.each([
  ['index', 2500],
  ['react', 5000],
])('%s is at most %i bytes, minified and gzipped, and imports only peers', async (entry, limit) => {
  const { outputFiles, metafile } = await build({
    entryPoints: [fileURLToPath(new URL(`../dist/${entry}.mjs`, import.meta.url))],
    external: ['react', '@tanstack/react-query'],
    ...{ bundle: true, minify: true, format: 'esm', write: false, metafile: true },
  });
  const size = gzipSync(outputFiles[0].contents, { level: 9 }).length;
  console.log(`${entry}: ${size} bytes`);
  expect(size).toBeLessThanOrEqual(limit);
  expect(Object.keys(metafile.inputs).filter((path) => !path.includes('client/dist/'))).toEqual([]);
});
