import { execFile, spawn } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { createChargeSystem } from '@chargepool/server';
import {
  freePort,
  launchBrowser,
  startRedis,
  startRestBridge,
  stopProcess,
  until,
} from '@chargepool/testkit';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const node = (args, options) => promisify(execFile)(process.execPath, args, options);

const next = fileURLToPath(import.meta.resolve('next/dist/bin/next'));
const options = (env) => ({
  cwd: path('../examples/nextjs'),
  env: { PATH: process.env.PATH, NEXT_TELEMETRY_DISABLED: '1', ...env },
});
const browser = await launchBrowser();
afterAll(() => browser.close());

const user = {
  subject: 'free-user',
  subjects: { team: 'example-team' },
  limits: { messages: { timeZone: 'Europe/Paris' } },
};

/** The example in Chromium. On Upstash, `charges` is another process of the same product. */
async function open(store = 'Upstash', viewport = { width: 900, height: 620 }) {
  const redis = await startRedis();
  const bridge = await startRestBridge(redis.port);
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const credentials = store === 'Upstash' && {
    UPSTASH_REDIS_REST_URL: bridge.url,
    UPSTASH_REDIS_REST_TOKEN: bridge.token,
  };
  let server;
  let log = '';
  async function start() {
    server = spawn(process.execPath, [next, 'start', '-H', '127.0.0.1', '-p', port], options(credentials));
    for (const stream of [server.stdout, server.stderr]) stream.on('data', (text) => (log += text));
    await until('Next.js', async () => (await fetch(`${url}/api/trpc/charges`)).ok);
  }
  const context = await browser.newContext({ viewport });
  const errors = [];
  context.on('weberror', (error) => errors.push(error.error()));
  onTestFinished(async () => {
    await Promise.all([context.close(), stopProcess(server), bridge.stop(), redis.stop()]);
    expect([errors, log]).toEqual([[], expect.not.stringContaining('[chargepool]')]);
  });
  await start();
  const page = await context.newPage();
  await page.goto(url, { waitUntil: 'networkidle' });

  const charges = createChargeSystem({
    redis: redis.admin,
    timeoutMs: 30_000,
    pools: [
      { id: 'messages', algorithm: 'calendar', period: 'day', maxCharges: 3, overflow: 'credits' },
      { id: 'credits', algorithm: 'balance', journal: '400d' },
      { id: 'spend', per: 'team', algorithm: 'calendar', period: 'month', maxCharges: 500 },
      { id: 'running', algorithm: 'concurrency', maxCharges: 2 },
    ],
  });
  const button = (name) => page.getByRole('button', { name });
  const field = page.getByLabel('Message', { exact: true });
  return {
    ...{ page, url, redis, charges, button, field, start },
    stop: () => stopProcess(server),
    meter: () => expect.poll(() => page.getByTestId('meter').textContent()),
    problem: () =>
      expect.poll(async () => (await page.locator('footer [role=alert]').allTextContents()).join()),
    shoot: (name) =>
      process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/chat-${name}.png` }),
    async say(text) {
      await field.fill(text);
      await button('Send').click();
    },
    /** Waits until the answer has ended and is settled, and gives what the team has spent. */
    async settled() {
      await page.getByRole('button', { name: 'Stop', disabled: true }).waitFor();
      const read = async () => (await (await fetch(`${url}/api/trpc/charges`)).json()).result.data.pools;
      await expect.poll(async () => (await read()).map(({ held }) => held).join('')).toBe('');
      return 500 - (await read())[2].current;
    },
  };
}

describe('nextjs', () => {
  beforeAll(() => node([next, 'build'], options()), 300_000);

  test.each(['memory', 'Upstash'])(
    'on %s, a user chats, stops, runs out, buys credits and goes on, and the meter follows',
    async (store) => {
      const { page, url, redis, button, meter, problem, say, settled, shoot } = await open(store);
      const answer = (index, text) => page.locator('.assistant').nth(index).getByText(text).waitFor();
      async function shows(left) {
        const cents = await settled();
        await meter().toBe(`${left} · team ${cents.toFixed(2)}¢ of $5`);
        return cents;
      }
      await meter().toBe('3 of 3 today · 0 credits · team 0.00¢ of $5');
      await say('What does a call cost?');
      await answer(0, 'words only.');
      const whole = await shows('2 of 3 today · 0 credits');
      await say('Tell me again');
      await answer(1, 'This is');
      await button('Stop').click();
      expect(await shows('1 of 3 today · 0 credits')).toBeGreaterThan(whole);

      // The Server Action is another bundle, and must draw on the same bucket.
      await button('Name this chat (1 message)').click();
      await meter().toMatch(/^0 of 3 today/);
      await button('Name this chat').click();
      await problem().toMatch(/^Not enough messages left. Try again in \d/);
      await shoot('refused');

      // The server's HTML has the meter and a disabled button, and the countdown starts without a hydration error.
      expect(await (await fetch(url)).text()).toMatch(
        /0 of 3 today.*are used up.*<button type="submit" disabled="">Send</s,
      );
      const otherTab = await page.context().newPage();
      await otherTab.goto(url);
      await otherTab.getByRole('button', { name: /^Send in \d/, disabled: true }).waitFor();
      await button('Buy 5 credits').click();
      await meter().toMatch(/^0 of 3 today · 5 credits/);
      await otherTab.getByRole('button', { name: 'Send', exact: true, disabled: false }).waitFor();
      await say('Now with credits');
      await answer(2, 'words only.');
      const spent = await shows('0 of 3 today · 4 credits');
      await button('switch').click();
      await meter().toMatch(/^100 of 100 today · 0 credits/);
      await button('Suggest (0.1¢)').click();
      await expect.poll(settled).toBeCloseTo(spent + 0.1, 3);
      await meter().toContain(`team ${(await settled()).toFixed(2)}¢`);
      expect((await fetch(`${url}/api/webhook`, { method: 'POST', body: '{}' })).status).toBe(401);
      expect(await redis.admin.exists('charge:{free-user}:credits')).toBe(store === 'Upstash' ? 1 : 0);
    },
  );

  test('a failed answer gives its credit and its question back, and Stop never costs more than the whole answer', async () => {
    const { page, charges, button, field, meter, problem, say, settled } = await open();
    await charges.consumeCharge({ messages: 3 }, user);
    await button('Buy').click();
    await say('fail');
    await problem().toContain('did not work');
    await expect.poll(() => field.inputValue()).toBe('fail');
    expect(await settled()).toBe(0);
    await meter().toMatch(/^0 of 3 today · 5 credits/);

    const totals = [0];
    for (const stopAt of [undefined, 'This', 'the rest']) {
      await page.reload({ waitUntil: 'networkidle' });
      await say('A long question, «très» long. '.repeat(100));
      await page
        .locator('.assistant')
        .getByText(stopAt ?? 'words only.')
        .waitFor();
      // On a busy machine the answer may have ended by now.
      if (stopAt) await button('Stop').dispatchEvent('click');
      totals.push(await settled());
    }
    const [whole, ...stopped] = totals.slice(1).map((total, i) => total - totals[i]);
    expect(stopped.map((cost) => cost > 0 && cost < whole + 0.0005)).toEqual([true, true]);
  });

  test('on a phone it follows the answer and wraps, and a double click acts once', async () => {
    const { page, button, field, meter, say, settled, shoot } = await open('memory', {
      width: 320,
      height: 560,
    });
    await field.fill('x'.repeat(600));
    await button('Send').dblclick({ delay: 40 });
    await page.getByText('words only.').waitFor();
    await settled();
    await button('Name this chat').dblclick({ delay: 100 });
    await button('Buy').dblclick({ delay: 100 });
    await meter().toMatch(/^1 of 3 today · 5 credits/);
    await page.locator('main').evaluate((main) => main.scrollTo({ top: -1e6 }));
    await say('More');
    await page.getByText('words only.').nth(1).waitFor();
    await shoot('phone');
    const [main, last] = await Promise.all(
      [page.locator('main'), page.locator('.assistant').last()].map((each) => each.boundingBox()),
    );
    expect(main.y + main.height - (last.y + last.height)).toBeCloseTo(12, -1);
    const widths = await page.locator('html, main').evaluateAll((all) => all.map((each) => each.scrollWidth));
    expect([widths, await page.locator('.user').count()]).toEqual([[320, 320], 2]);
    await meter().toMatch(/^0 of 3 today · 5 credits/);
  });

  test('each refusal stays while it is true, counts down, and goes by itself', async () => {
    const { page, charges, button, field, meter, problem, say } = await open();
    const staysAs = async (pattern) => {
      await problem().toMatch(pattern);
      // Longer than the wait that a busy refusal hints at.
      for (let reads = 0; reads < 5; reads++) await page.waitForResponse(/trpc\/charges/);
      await problem().toMatch(pattern);
    };
    const slots = await charges.consumeCharge({ running: 2 }, user);
    await say('Hello');
    await staysAs(/^Other answers are still running/);
    await slots.release();
    await problem().toBe('');
    expect(await field.inputValue()).toBe('Hello');

    const job = await charges.consumeCharge({ spend: 500 }, { ...user, hold: '1h' });
    await button('Send').click();
    await staysAs(/^Other answers are still running/);
    await meter().toBe('3 of 3 today · 0 credits · team 0.00¢ of $5 · 500.00¢ held');
    await job.settle(7);
    await problem().toBe('');
    await meter().toBe('3 of 3 today · 0 credits · team 7.00¢ of $5');

    await charges.consumeCharge({ spend: 493 }, user);
    for (const name of ['Send', 'Suggest']) {
      await button(name).click();
      await problem().toMatch(/^Not enough team spend left. Try again in \d/);
    }
    await charges.topOff('spend', user);
    await problem().toBe('');

    await charges.overrideLimit('spend', { blocked: true }, user);
    await button('Send').click();
    await problem().toBe('Access to team spend is blocked.');
    await charges.overrideLimit('spend', { blocked: true, until: Date.now() + 8000 }, user);
    await problem().toMatch(/Try again in [4-8]s/);
    await problem().toMatch(/Try again in [1-3]s/);
    await problem().toBe('');
  });

  test('the billing page explains the balance, in pages, and an expiry has its date', async () => {
    const { page, url, charges, button, meter, say, settled, shoot } = await open('Upstash', {
      width: 320,
      height: 560,
    });
    const expiresAt = Date.UTC(2099, 2, 4, 11, 30);
    for (let i = 0; i < 20; i++) await charges.grantCharge('credits', 1, user);
    await charges.grantCharge('credits', 7, { ...user, expiresAt, note: '<b>Sorry</b>', actor: 'support-7' });
    await charges.consumeCharge({ messages: 3 }, user);
    await button('Buy').click();
    await meter().toContain('32 credits · 7 expire Mar 4, 2099, 12:30');
    await say('Hello');
    await page.getByText('words only.').waitFor();
    await settled();

    await page.goto(
      new URL(await page.getByRole('link', { name: 'Billing' }).getAttribute('href'), url).href,
    );
    await shoot('billing');
    const rows = () => page.locator('tbody tr').allTextContents();
    expect((await rows()).slice(0, 3)).toEqual([
      expect.stringMatching(/^Used: A message.*-131$/),
      expect.stringMatching(/^Added: A pack of credits.*\+532$/),
      expect.stringMatching(/^Added: <b>Sorry<\/b>.*good until Mar 4, 2099, 12:30\+727$/),
    ]);
    expect(await page.content()).not.toContain('support-7');
    await page.getByRole('link', { name: 'Older' }).click();
    await expect.poll(async () => (await rows()).length).toBe(3);
    expect((await fetch(`${url}/billing?before=nonsense`)).status).toBe(200);
  });

  test('it recovers from a restart and from being offline, and buys once', async () => {
    const { page, button, field, meter, problem, say, start, stop } = await open();
    await stop();
    await say('Anybody there?');
    await problem().toContain('cannot be reached');
    await start();
    await problem().toBe('');
    expect(await field.inputValue()).toBe('Anybody there?');

    await page.context().setOffline(true);
    for (let i = 0; i < 3; i++) await button('Buy').click();
    await problem().toContain('cannot be reached');
    await page.context().setOffline(false);
    await problem().toBe('');
    await meter().toContain('· 0 credits');

    // The purchase goes through, and its reply is lost.
    await page.route(
      (url) => url.pathname === '/',
      (route) => route.fetch().then(() => route.abort()),
      { times: 1 },
    );
    await button('Buy').click();
    await meter().toContain('· 5 credits');
    for (let i = 0; i < 2; i++)
      await Promise.all([
        page.waitForResponse((reply) => reply.request().method() === 'POST'),
        button('Buy').click(),
      ]);
    await page.reload();
    await meter().toContain('· 10 credits');
  });
});
