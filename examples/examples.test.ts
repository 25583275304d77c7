import { execFile, spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import {
  freePort,
  launchBrowser,
  startRedis,
  startRestBridge,
  stopProcess,
  until,
} from '@chargepool/testkit';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const node = (args, options) => promisify(execFile)(process.execPath, args, options);

test.each([
  [
    'yoga',
    [
      '200 Reserved 20, paid 10.',
      '429 Out of charge for AI. Try again in 2h 30m.',
      '400 This costs 250, but the limit for AI is 25.',
    ],
  ],
  [
    'llm',
    [
      'Reserved: 5 9905',
      'Settled "pay only for what was streamed": 94 9994',
      'Out of charge for your tokens. Try again in 1h.',
    ],
  ],
  ['login', ['401 a', '401 b', '200 open sesame', '401 c', '401 d', '401 e', '429 open sesame']],
])('%s', async (name, lines) => {
  const { stdout } = await node(['--import', 'tsx', path(`${name}.ts`)], { env: { NO_COLOR: '1' } });
  expect(stdout.trim().split('\n')).toEqual(lines);
});

describe('nextjs', () => {
  const next = fileURLToPath(import.meta.resolve('next/dist/bin/next'));
  const options = (env) => ({
    cwd: path('nextjs'),
    env: { PATH: process.env.PATH, NEXT_TELEMETRY_DISABLED: '1', ...env },
  });
  beforeAll(() => node([next, 'build'], options()), 300_000);

  test.each(['memory', 'Upstash'])(
    'on %s, the page spends until it is refused, and a route handler shares its bucket',
    async (store) => {
      const redis = await startRedis();
      const bridge = await startRestBridge(redis.port);
      const port = await freePort();
      const credentials = store === 'Upstash' && {
        UPSTASH_REDIS_REST_URL: bridge.url,
        UPSTASH_REDIS_REST_TOKEN: bridge.token,
      };
      const server = spawn(process.execPath, [next, 'start', '-H', '127.0.0.1', '-p', port], {
        ...options(credentials),
        stdio: 'ignore',
      });
      const browser = await launchBrowser();
      onTestFinished(() => Promise.all([browser.close(), stopProcess(server), bridge.stop(), redis.stop()]));
      const url = `http://127.0.0.1:${port}`;
      await until('Next.js', async () => (await fetch(`${url}/api/trpc/charges`)).ok);

      const page = await browser.newPage();
      const errors = [];
      page.on('pageerror', (error) => errors.push(error));
      await page.goto(url);
      for (const left of [3, 2, 1, 0]) {
        await page.getByText(`${left} of 3 left`).waitFor();
        await page.getByRole('button').click();
      }
      await page.getByRole('button', { name: 'Back in 5m', disabled: true }).waitFor();
      expect([(await fetch(`${url}/api/ping`, { method: 'POST' })).status, errors]).toEqual([429, []]);
      expect(await redis.admin.exists('charge:{127.0.0.1}:ai')).toBe(store === 'Upstash' ? 1 : 0);
    },
  );
});
