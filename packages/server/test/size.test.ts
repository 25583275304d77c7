import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { expect, test } from 'vitest';

const LIMIT = 224_000;

test(`a program that makes one charge is at most ${LIMIT} bytes, and has nothing that it cannot reach`, async () => {
  const { outputFiles } = await build({
    stdin: {
      contents: `import { createChargeSystem } from '@chargepool/server';
        export const charge = (redis, pools) => createChargeSystem({ redis, pools }).consumeCharge('a');`,
      resolveDir: fileURLToPath(new URL('.', import.meta.url)),
    },
    ...{ bundle: true, minify: true, format: 'esm', write: false },
  });
  const [{ text, contents }] = outputFiles;
  expect(contents.length).toBeLessThanOrEqual(LIMIT);
  const words = [
    'OUT_OF_CHARGE',
    'moveBuckets',
    'IPv6',
    'trackUsage',
    'meterTokens',
    'listSize',
    'CREATE TABLE',
  ];
  expect(words.filter((word) => text.includes(word))).toEqual(['OUT_OF_CHARGE']);
});
