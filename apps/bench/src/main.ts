// npm run bench [-- names]
import { execFileSync } from 'node:child_process';
import { cpus } from 'node:os';

// Before any library is loaded: graphql and tRPC do extra checks outside production.
process.env.NODE_ENV = 'production';

const BENCHMARKS = [
  'redis',
  'cluster',
  'sql',
  'memory',
  'cold',
  'upstash',
  'regions',
  'pricing',
  'http',
  'usage',
  'scale',
  'release',
];
const chosen = process.argv.slice(2);
const unknown = chosen.find((name) => !BENCHMARKS.includes(name));
if (unknown) throw new Error(`No benchmark named "${unknown}". Choose from: ${BENCHMARKS.join(', ')}.`);

const redisVersion = /v=(\S+)/.exec(`${execFileSync('redis-server', ['--version'])}`)?.[1];
console.log(`${cpus().length} × ${cpus()[0]?.model}, Node ${process.version}, Redis ${redisVersion}`);
for (const name of chosen.length > 0 ? chosen : BENCHMARKS) {
  const benchmark: { run(): Promise<void> } = await import(`./${name}.ts`);
  await benchmark.run();
}
