import { execFile } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import type { Profiler } from 'node:inspector';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { gzipSync } from 'node:zlib';
import { startRedis, startRestBridge } from '@chargepool/testkit';
import { build } from 'esbuild';
import { median } from './measure.ts';

const PROGRAMS = {
  chargepool: `import { createChargeSystem } from '@chargepool/server';
    export const first = async (redis) =>
      (await createChargeSystem({ redis, pools: [{ id: 'a', maxCharges: 1e6, rechargeInterval: '1h' }] }).consumeCharge('a')).ok;`,
  '@upstash/ratelimit': `import { Ratelimit } from '@upstash/ratelimit';
    export const first = async (redis) =>
      (await new Ratelimit({ redis, limiter: Ratelimit.tokenBucket(1, '1 h', 1e6), timeout: 0, enableTelemetry: false }).limit('a')).success;`,
};

/** The Redis client, which both need, is loaded and connected before the clock starts, and is not in the size. */
const timer = (file: string, url: string, token: string) => `
  const redis = new (await import('@upstash/redis')).Redis({ url: '${url}', token: '${token}', enableTelemetry: false });
  await redis.ping();
  const start = performance.now();
  if (!(await (await import(${JSON.stringify(file)})).first(redis))) throw new Error('Refused');
  console.log(performance.now() - start);`;

/** How many bytes of a bundle lie in functions that were never called, from the coverage that V8 wrote to `dir`. */
function unusedBytes(dir: string, file: string): number {
  const { result }: { result: Profiler.ScriptCoverage[] } = JSON.parse(
    readFileSync(join(dir, readdirSync(dir)[0]!), 'utf8'),
  );
  const unused = result
    .find(({ url }) => url.endsWith(file))!
    .functions.map(({ ranges }) => ranges[0]!)
    .filter(({ count }) => count === 0);
  // V8 does not list the functions inside one that was never called.
  return unused.reduce((sum, { startOffset, endOffset }) => sum + endOffset - startOffset, 0);
}

export async function run(): Promise<void> {
  const server = await startRedis();
  const bridge = await startRestBridge(server.port, { delayMs: 5, keyLocking: true });
  const dir = mkdtempSync(join(tmpdir(), 'chargepool-bench-'));
  const contenders = Object.entries(PROGRAMS).map(([name, contents], i) => ({
    name,
    contents,
    file: join(dir, `${i}.mjs`),
    times: [] as number[],
  }));
  try {
    for (const { contents, file } of contenders) {
      await build({
        stdin: { contents, resolveDir: import.meta.dirname },
        bundle: true,
        minify: true,
        format: 'esm',
        outfile: file,
      });
    }
    for (let round = 0; round < 16; round++) {
      for (const { file, times } of contenders) {
        const { stdout } = await promisify(execFile)(
          process.execPath,
          ['--input-type=module', '-e', timer(file, bridge.url, bridge.token)],
          { env: { ...process.env, ...(round === 0 && { NODE_V8_COVERAGE: `${file}.coverage` }) } },
        );
        if (round > 0) times.push(Number.parseFloat(stdout));
      }
    }
    console.log('\nCold start, through the bridge with 5 ms added');
    for (const { name, file, times } of contenders) {
      const code = readFileSync(file);
      console.log(
        `  ${name}: ${code.length} bytes, ${gzipSync(code).length} gzipped, ${unusedBytes(`${file}.coverage`, file)} never run; ${median(times).toFixed(1)} ms from import to the first charge`,
      );
    }
  } finally {
    await Promise.all([bridge.stop(), server.stop()]);
    rmSync(dir, { recursive: true });
  }
}
