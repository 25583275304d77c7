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

describe('nextjs', () => {
  const next = fileURLToPath(import.meta.resolve('next/dist/bin/next'));
  const options = (env) => ({
    cwd: path('../examples/nextjs'),
    env: { PATH: process.env.PATH, NEXT_TELEMETRY_DISABLED: '1', ...env },
  });
  beforeAll(() => node([next, 'build'], options()), 300_000);

  test.each(['memory', 'Upstash'])(
    'on %s, a user chats, stops, runs out, buys credits and goes on, and the meter follows',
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

      const page = await (await browser.newContext({ viewport: { width: 900, height: 620 } })).newPage();
      const errors = [];
      page.on('pageerror', (error) => errors.push(error));
      await page.goto(url);
      const meter = () => expect.poll(() => page.getByTestId('meter').textContent());
      const press = (name) => page.getByRole('button', { name }).click();
      const shoot = (name) =>
        process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/chat-${name}.png` });
      const teamSpend = async () =>
        500 - (await (await fetch(`${url}/api/trpc/charges`)).json()).result.data.pools[2].current;
      const ANSWER = 50 * 0.003 + 53 * 0.015;
      async function shows(left, cents) {
        await expect.poll(teamSpend).toBeCloseTo(cents, 3);
        await meter().toBe(`${left} · team ${(await teamSpend()).toFixed(2)}¢ of $5`);
        await page.getByRole('button', { name: 'Send' }).waitFor();
      }
      async function say(text) {
        await page.getByLabel('Message', { exact: true }).fill(text);
        await press('Send');
      }

      await meter().toBe('3 of 3 today · 0 credits · team 0.00¢ of $5');
      await say('What does a call cost?');
      await shows('2 of 3 today · 0 credits', ANSWER);
      await say('Tell me again');
      await page.locator('.assistant').nth(1).getByText('This is').waitFor();
      await press('Stop');
      await expect.poll(teamSpend).toBeLessThan(3);
      const spent = await teamSpend();
      expect(spent).toBeGreaterThan(1);
      await shows('1 of 3 today · 0 credits', spent);

      // The Server Action is another bundle, and must draw on the same bucket.
      await press('Name this chat');
      await meter().toMatch(/^0 of 3 today/);
      await press('Name this chat');
      await page.getByText('Out of charge for messages. Try again in').waitFor();
      await shoot('refused');

      // The server's HTML has the meter and a disabled button, and the countdown starts without a hydration error.
      expect(await (await fetch(url)).text()).toMatch(
        /0 of 3 today.*<button type="submit" disabled="">Send</s,
      );
      const otherTab = await page.context().newPage();
      otherTab.on('pageerror', (error) => errors.push(error));
      await otherTab.goto(url);
      await otherTab.getByRole('button', { name: /^Send in \d/, disabled: true }).waitFor();
      await press('Buy 5 credits');
      await meter().toMatch(/^0 of 3 today · 5 credits/);
      await otherTab.getByRole('button', { name: 'Send', exact: true, disabled: false }).waitFor();
      await say('Now with credits');
      await shows('0 of 3 today · 4 credits', spent + ANSWER);
      await press('switch');
      await meter().toMatch(/^100 of 100 today · 0 credits/);
      await press('Suggest');
      await shows('100 of 100 today · 0 credits', spent + ANSWER + 0.1);
      expect([(await fetch(`${url}/api/webhook`, { method: 'POST', body: '{}' })).status, errors]).toEqual([
        401,
        [],
      ]);
      expect(await redis.admin.exists('charge:{free-user}:credits')).toBe(store === 'Upstash' ? 1 : 0);
    },
  );
});
