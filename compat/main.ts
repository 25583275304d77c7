// Installs the packed packages outside the repository and runs them as users would. npm run test:compat [-- name]
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import {
  type RedisServer,
  startPostgres,
  startRedis,
  startRedisCluster,
  startRestBridge,
} from '@chargepool/testkit';
import { fromCondaForge, has } from './condaForge.ts';
import { runOnMongoDb } from './mongodb.ts';
import { createProject, type Project, root, run, runTest } from './project.ts';
import { quickStart } from './quickStart.ts';
import { checkSizes, checkTrace } from './tarballs.ts';
import { onWorkerd } from './workerd.ts';
import { emitDeclarations } from './workspace.ts';

const read = (path: string) => readFileSync(join(root, path), 'utf8');
const work = mkdtempSync(join(tmpdir(), 'chargepool-compat-'));
const project = (name: string, packages: string[]) => createProject(join(work, name), packages);

/** A project whose `bin('node')` has this major version: conda-forge's build, or without micromamba the copy on npm. */
async function projectOnNode(major: number, name: string, packages: string[]): Promise<Project> {
  if (!has('micromamba')) return project(name, [...packages, `node@${major}`]);
  const made = await project(name, packages);
  const bin = join(made.dir, 'node_modules/.bin');
  mkdirSync(bin, { recursive: true });
  symlinkSync(await fromCondaForge(join(work, `node${major}`), `nodejs=${major}`, 'node'), join(bin, 'node'));
  return made;
}

await run(root, 'npm', 'run', 'tarballs', '--', '.', '--pack-destination', work);
const [both, client, server] = readdirSync(work)
  .sort()
  .map((file) => join(work, file)) as [string, string, string];

/** The program in docs/installing.md, by `import` and by `require`, against the output that the page shows. */
async function runFirstProgram({ dir, write }: Project, packageName: string): Promise<void> {
  const source = /```js\n([\s\S]*?)```/
    .exec(read('docs/installing.md'))![1]!
    .replace('@chargepool/server', packageName);
  write('first.mjs', source);
  write(
    'first.cjs',
    `(async () => {${source.replace(/import (.*) from (.*);/, 'const $1 = require($2);')}})();`,
  );
  const expected = [...source.matchAll(/\/\/ → (.*)/g)].map(([, line]) => `${line}\n`).join('');
  for (const file of ['first.mjs', 'first.cjs']) assert.equal(await run(dir, 'node', file), expected);
}

async function loadBothWays({ dir }: Project, entries: string[]): Promise<void> {
  await run(dir, 'node', 'load.mjs', ...entries);
}

const FRAMEWORKS = ['@trpc/server@11', '@trpc/client@11', 'ioredis'];

/** Several run at once, each with a Redis of its own. The longest come first, so that none is left to run alone. */
const checks: Record<string, (redis: RedisServer) => Promise<void>> = {
  'the Next.js example, built and in a browser': () => runTest('nextjs'),

  async 'a git URL (the last commit)'() {
    assert.ok(existsSync(join(root, '.git')), 'This check needs a git clone, and not a source archive.');
    const fromGit = await project('git', [`git+${pathToFileURL(root).href}`, '@trpc/server@11']);
    await runFirstProgram(fromGit, 'chargepool/server');
    await loadBothWays(fromGit, ['chargepool/server/trpc', 'chargepool/client']);
  },

  async 'publint and Are The Types Wrong'() {
    for (const tarball of [server, client, both]) {
      await run(root, 'npx', '--no', '--', 'publint', 'run', '--strict', tarball);
      await run(root, 'npx', '--no', '--', 'attw', '--no-definitely-typed', tarball);
    }
  },

  async 'each tarball alone, with no peers, and its source maps'() {
    const alone = await project('server', [server]);
    await runFirstProgram(alone, '@chargepool/server');
    await loadBothWays(
      alone,
      [
        'accounts',
        'http',
        'express',
        'fastify',
        'hono',
        'sqlite',
        'postgres',
        'testing',
        'ai',
        'usage',
        'console',
        'regions',
        'cloudflare',
        'mongodb',
      ].map((entry) => `@chargepool/server/${entry}`),
    );
    assert.deepEqual(
      readdirSync(join(alone.dir, 'node_modules')).filter((name) => !name.startsWith('.')),
      ['@chargepool', '@noble', 'ipaddr.js'],
    );
    await checkTrace(alone, '@chargepool/server', 'createChargeSystem({ pools: [{ id: "a" }] })');
    const clientAlone = await project('client', [client]);
    await loadBothWays(clientAlone, ['@chargepool/client']);
    await checkTrace(clientAlone, '@chargepool/client', 'chargeRetry(null)');
  },

  async 'Node 20.19 with the oldest peers, React 18 among them'(redis) {
    const { peerDependencies, dependencies } = JSON.parse(read('package.json'));
    // The AI SDK has a check of its own.
    const { ai: _, ...peers } = peerDependencies;
    const oldest = Object.entries<string>({ ...peers, ...dependencies }).map(
      ([name, range]) => `${name}@${/[\d.]+/.exec(range)}`,
    );
    const versionOf = (name: string) =>
      oldest.find((spec) => spec.startsWith(`${name}@`))!.slice(name.length);
    const companions = [
      `react-dom${versionOf('react')}`,
      ...['react-query', 'tanstack-react-query'].map((name) => `@trpc/${name}${versionOf('@trpc/server')}`),
    ];
    const tools = [
      // From npm, because the check is of this very version.
      'node@20.19.0',
      'graphql-yoga@5.0.0',
      'ioredis@5',
      'vitest@4',
      'jsdom@26',
      '@testing-library/react@16',
      '@hono/node-server@1',
    ];
    const old = await project('oldest', [server, client, ...oldest, ...companions, ...tools]);
    await old.bin('node', 'main.mjs', `${redis.port}`, 'v20.19.0');
    await old.bin('node', 'frameworks.mjs');
    await old.bin('node', 'apollo.mjs');

    // The repository's own tests of the hooks, pointed at the installed package.
    old.write('listen.ts', read('packages/testkit/src/listen.ts'));
    old.write(
      'startApi.ts',
      read('packages/client/test/startApi.ts').replace('@chargepool/testkit', './listen.ts'),
    );
    const hooks = read('packages/client/src/react/hooks.test.tsx');
    old.write(
      'hooks.test.tsx',
      hooks
        .replace('../../test/', './')
        .replace('../index.ts', '@chargepool/client')
        .replace('../trpc/index.ts', '@chargepool/client/trpc')
        .replace('./index.ts', '@chargepool/client/react'),
    );
    await old.bin('node', 'node_modules/vitest/vitest.mjs', 'run');
  },

  async 'Node 24 with graphql-yoga 6, @envelop/core 6, graphql 17 and node:sqlite'(redis) {
    const newest = ['graphql-yoga@6', '@envelop/core@6', 'graphql@17', 'express@5', 'fastify@5', 'hono@5'];
    const { bin } = await projectOnNode(24, 'newest', [server, client, ...FRAMEWORKS, ...newest]);
    await bin('node', 'main.mjs', `${redis.port}`, 'v24');
    await bin('node', 'frameworks.mjs');
    await bin('node', 'nodeSqlite.mjs');
    await bin('node', 'graphql17.mjs');
  },

  async 'version 7 of the AI SDK, on Node 22'() {
    const { bin, write } = await projectOnNode(22, 'ai', [
      server,
      client,
      'ai@7',
      '@ai-sdk/openai@4',
      '@ai-sdk/anthropic@4',
      '@ai-sdk/google@4',
      '@ai-sdk/openai-compatible@3',
      '@ai-sdk/amazon-bedrock@5',
      '@ai-sdk/azure@4',
      '@ai-sdk/deepseek@3',
      '@ai-sdk/xai@5',
      '@openrouter/ai-sdk-provider@3',
      'ollama-ai-provider-v2@4',
      'zod',
      'vitest@4',
      'typescript@5',
      '@types/node@22',
    ]);
    // The repository's own tables of endings and providers, pointed at the installed package.
    write('listen.ts', read('packages/testkit/src/listen.ts'));
    const files = [
      'test/provider',
      'test/billingProviders',
      'test/meteredCall',
      ...['endings', 'providers', 'bills', 'stop', 'options'].map((name) => `src/adapters/ai/${name}.test`),
    ];
    for (const file of files) {
      const text = read(`packages/server/${file}.ts`);
      write(
        `${basename(file)}.ts`,
        text.replace('@chargepool/testkit', './listen.ts').replaceAll('../../../test/', './'),
      );
    }
    await bin('node', 'node_modules/vitest/vitest.mjs', 'run');
    await bin(
      'tsc',
      ...'--strict --noEmit --skipLibCheck --module nodenext --target es2022 aiTypes.mts'.split(' '),
    );
  },

  async 'types under nodenext and bundler, on TypeScript 5 and 7'() {
    const peers = [
      'graphql@16',
      '@envelop/core@5',
      'react',
      '@types/react',
      '@tanstack/react-query',
      '@types/node@20',
    ];
    const { dir, write } = await project('types', [
      server,
      client,
      ...FRAMEWORKS,
      ...peers,
      'ts5@npm:typescript@5',
      'ts7@npm:typescript@7',
    ]);
    write('types.cts', read('compat/programs/types.mts'));
    for (const compiler of ['ts5', 'ts7']) {
      for (const [module, resolution, ...files] of [
        ['nodenext', 'nodenext', 'types.mts', 'types.cts'],
        ['preserve', 'bundler', 'types.mts'],
      ]) {
        const flags = `--strict --noEmit --skipLibCheck --target es2022 --module ${module} --moduleResolution ${resolution}`;
        await run(dir, 'node', `node_modules/${compiler}/bin/tsc`, ...flags.split(' '), ...files);
      }
    }
  },

  'declarations in a pnpm workspace, on TypeScript 5 and 7': () =>
    emitDeclarations(join(work, 'workspace'), { server, client }),

  async 'Bun, Deno, and workerd with the Upstash client and with pg'(redis) {
    const { dir, bin } = await project('runtimes', [
      server,
      client,
      ...FRAMEWORKS,
      'bun',
      'deno',
      'pg',
      'graphql-yoga@5',
      'graphql@16',
      '@upstash/redis',
    ]);
    await bin('bun', 'main.mjs', `${redis.port}`, 'bun');

    await bin('bun', 'clients.mjs', `${redis.port}`);
    await bin('deno', 'run', '--allow-all', 'main.mjs', `${redis.port}`, 'deno');

    const { exercise } = await import(pathToFileURL(join(dir, 'exercise.mjs')).href);
    const bridge = await startRestBridge(redis.port);
    await onWorkerd(join(dir, 'worker.mjs'), { url: bridge.url, token: bridge.token }, (origin) =>
      exercise(fetch, origin),
    ).finally(bridge.stop);

    const postgres = await startPostgres();
    async function spend(origin: string): Promise<void> {
      const status = async () => (await fetch(origin, { headers: { connection: 'close' } })).status;
      for (let i = 0; i < 6; i++) assert.equal(await status(), 200);
      const statuses = await Promise.all(Array.from({ length: 30 }, status));
      assert.deepEqual(statuses.sort(), [...Array(14).fill(200), ...Array(16).fill(429)]);
    }
    await onWorkerd(join(dir, 'postgresWorker.mjs'), { url: postgres.url }, spend, true).finally(
      postgres.stop,
    );
  },

  async 'valkey-glide, ioredis 5.8.2 on a Cluster, and the clients that are refused'(redis) {
    const { bin } = await projectOnNode(22, 'clients', [
      server,
      '@valkey/valkey-glide@2',
      'ioredis@5.8.2',
      'ioredis-mock@8',
      'redis@4',
    ]);
    const cluster = await startRedisCluster();
    const ports = [redis, ...cluster.nodes.slice(0, 3)].map(({ port }) => `${port}`);
    await bin('node', 'clients.mjs', ...ports).finally(cluster.stop);
  },

  'mongoStore on a standalone MongoDB, or on MONGODB_URL': () =>
    process.env.MONGODB_URL ? runTest('mongodb') : runOnMongoDb('mongodb', join(work, 'mongodb')),

  'a MongoDB replica set, with its expiry and faults': () =>
    runOnMongoDb('mongodbReplicaSet', join(work, 'mongodb')),

  "the README's quick start": (redis) => quickStart(join(work, 'quickStart'), [server, client], redis.port),
  "the tarballs' size": async () => checkSizes({ server, client }),
};

const chosen = Object.entries(checks).filter(([name]) => name.includes(process.argv[2] ?? ''));
const waiting = [...chosen];
let failed = 0;

async function runWaiting(): Promise<void> {
  for (let next = waiting.shift(); next; next = waiting.shift()) {
    const [name, check] = next;
    const [redis, start] = [await startRedis(), Date.now()];
    try {
      await check(redis);
      console.log(`ok      ${name} (${Math.round((Date.now() - start) / 1000)} s)`);
    } catch (error) {
      failed++;
      console.error(`FAILED  ${name}\n`, error);
    }
    await redis.stop();
  }
}

await Promise.all(Array.from({ length: Math.min(availableParallelism(), 4) }, runWaiting));
rmSync(work, { recursive: true, force: true });
console.log(`compat: ${chosen.length - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 || chosen.length === 0 ? 1 : 0;
