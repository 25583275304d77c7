import { launchBrowser, listen, startRedis } from '@chargepool/testkit';
import { getRequestListener } from '@hono/node-server';
import axe from 'axe-core';
import express from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { afterAll, expect, onTestFinished, test } from 'vitest';
import { startSpenders } from '../../../test/spenders.ts';
import { createChargeSystem } from '../../index.ts';
import { trackUsage } from '../usage/index.ts';
import { createConsole } from './index.ts';

const [browser, redis] = await Promise.all([launchBrowser(), startRedis()]);
afterAll(() => Promise.all([browser.close(), redis.stop()]));

const pools = [
  {
    id: 'messages',
    label: 'Messages',
    maxCharges: 20,
    rechargeInterval: '1d',
    tiers: { pro: { maxCharges: 500 } },
  },
  { id: 'credits', label: 'Credits', algorithm: 'balance' },
  { id: 'spend', label: 'Team spend', per: 'team', maxCharges: 1000, rechargeInterval: '1d' },
  { id: 'budget', label: 'Budget', scope: 'global', hidden: true, maxCharges: 900, rechargeInterval: '1d' },
];
const HOSTILE = ['<img src=x onerror="document.title=1">', '=1+1', 'a&per=team#"\'/../%', '@SUM(A1)'];
const identify = (subject) => ({
  subject,
  tier: subject === 'whale' ? 'pro' : 'free',
  subjects: { team: 'red' },
});
const basePath = '/admin/charges';

async function setUp(options, config) {
  const [keyPrefix, audits] = [`${crypto.randomUUID()}:`, []];
  const charges = createChargeSystem({
    pools,
    redis: redis.admin,
    keyPrefix,
    warn: false,
    timeoutMs: 10_000,
    onAudit: (event) => audits.push(event),
    ...config,
  });
  const usage = trackUsage(charges);
  const spend = (subject, cost) =>
    charges.consumeCharge({ messages: cost, spend: cost, budget: cost }, identify(subject));
  await Promise.all([
    spend('whale', 300),
    ...HOSTILE.flatMap((subject) => [spend(subject, 15), spend(subject, 15)]),
  ]);
  const handler = createConsole(charges, { usage, basePath, identify, authorize: () => 'write', ...options });
  const server = await listen(getRequestListener(handler, { overrideGlobalObjects: false }));
  onTestFinished(() => Promise.allSettled([server.stop(), usage.stop()]));
  const url = server.url + basePath;
  const post = (path, fields, headers = { origin: server.url }) =>
    fetch(url + path, { method: 'POST', body: new URLSearchParams(fields), headers, redirect: 'manual' });
  return { charges, keyPrefix, audits, handler, url, post, spend };
}

async function open(url, options) {
  const page = await browser.newPage(options);
  onTestFinished(() => page.close());
  page.on('request', (request) => expect(request.url()).toMatch(/^http:\/\/(127\.0\.0\.1|localhost):/));
  page.on('console', (message) => expect(message.text()).not.toContain('Content Security Policy'));
  await page.goto(url);
  const card = (name) => page.getByRole('region', { name, exact: true });
  return { page, card, notice: (text) => page.getByRole('status').getByText(text).waitFor() };
}

test('the owner finds the top spender and blocks it, another process refuses it, and the block is lifted', async () => {
  const { url, keyPrefix, audits } = await setUp();
  const [other] = await startSpenders([{ client: 'ioredis', port: redis.port }], { pools, keyPrefix });
  const call = async () =>
    (await other.ask({ job: 'call', method: 'consumeCharge', args: ['messages', identify('whale')] })).result;
  const { page, card, notice } = await open(url);
  expect(await card('Global budgets').textContent()).toContain('540 of 900 left');
  await card('Messages').getByRole('list', { name: 'Top spenders' }).getByRole('link').first().click();
  await card('Messages').getByText('200 of 500 left').waitFor();

  await page.getByRole('button', { name: 'Block' }).click();
  await notice('Blocked');
  expect(await call()).toMatchObject({ ok: false, reason: 'blocked' });
  await page.getByRole('button', { name: 'Lift the block' }).click();
  await notice('lifted');
  expect((await call()).ok).toBe(true);
  await card('Messages').getByText('199 of 500 left').waitFor();
  expect(
    audits.map(({ subject, poolId, override }) => `${subject} ${poolId} ${override?.maxCharges}`),
  ).toEqual(['whale messages 0', 'whale credits 0', 'whale messages undefined', 'whale credits undefined']);
}, 30_000);

test('by keyboard, a team is found, granted, limited and topped off', async () => {
  const { url, audits } = await setUp();
  const { page, card, notice } = await open(url);
  for (const key of ['Tab', 'Tab', 't', 'Tab', 'r', 'e', 'd', 'Enter']) await page.keyboard.press(key);
  await card('Team spend').getByText('640 of 1,000 left').waitFor();
  await page.getByLabel('Amount').fill('10.5');
  await page.getByRole('button', { name: 'Grant' }).dblclick();
  await card('Team spend').getByText('650.5 of 1,000 left').waitFor();
  await page.getByLabel('New limit: how long').selectOption('for a day');
  await page.getByLabel('New limit', { exact: true }).fill('2000');
  await page.keyboard.press('Enter');
  await card('Team spend').getByText('Limit set to 2,000 until').waitFor();
  await page.getByRole('button', { name: 'Top off' }).press('Enter');
  await card('Team spend').getByText('2,000 of 2,000 left').waitFor();
  await page.getByRole('button', { name: 'Clear override' }).press('Enter');
  await notice('cleared');
  expect(audits.map(({ type, subject }) => `${type} ${subject}`)).toEqual([
    'grant red',
    'override red',
    'topOff red',
    'override red',
  ]);
}, 30_000);

test('hostile subjects stay text in the page, the URL and the CSV', async () => {
  const { url, spend } = await setUp();
  const { page, card } = await open(url);
  for (const subject of HOSTILE) {
    await card('Messages').getByRole('link', { name: subject }).first().click();
    await card('Messages').getByText('5 of 20 left').waitFor();
    expect([await page.locator('h1').textContent(), await page.locator('img').count()]).toEqual([subject, 0]);
    await page.goBack();
  }
  await Promise.all(['+1', '-1', ' =1', 'x;=1', 'a,"b"\n=1'].map((subject) => spend(subject, 1)));
  const text = await (await fetch(`${url}/report.csv`)).text();
  for (const cell of ["'=1+1", "'@SUM(A1)", "'+1", "'-1", `"' =1"`, `"x;'=1"`, `"a,""b""\n'=1"`])
    expect(text).toContain(`messages,subject,,${cell},`);
  expect(text).toContain('messages,total,,,365,10,4\r\n');
}, 30_000);

test('a form that is sent twice grants once, and bad input is explained', async () => {
  const { post, charges } = await setUp();
  const grant = { change: 'grant', pool: 'credits', amount: '5', key: 'k' };
  await Promise.all([1, 2].map(() => post('/subject?id=ann', grant)));
  for (const [fields, status, message] of [
    [{ amount: '' }, 400, 'Enter a number'],
    [{ amount: '-1' }, 400, '0.001 or more'],
    [{ key: '' }, 400, 'incomplete'],
    [{ pool: 'budget' }, 400, 'no such pool'],
    [{ key: 'k'.repeat(9000) }, 413, 'too large'],
  ]) {
    const response = await post('/subject?id=ann', { ...grant, key: 'other', ...fields });
    expect([response.status, await response.text()]).toEqual([status, expect.stringContaining(message)]);
  }
  expect((await charges.getChargeState('credits', { subject: 'ann' })).current).toBe(5);
});

test('neither a reader, a GET, nor a form on another site can write', async () => {
  let access = 'read';
  const { url, post, audits } = await setUp({ authorize: async () => access });
  const path = '/subject?id=whale';
  expect(await (await fetch(url + path)).text()).not.toContain('method="post"');
  expect((await post(path, { change: 'block' })).status).toBe(403);
  access = 'write';
  await fetch(`${url + path}&change=block`);
  for (const headers of [
    {},
    { origin: 'null' },
    { origin: 'http://127.0.0.1:1' },
    { 'sec-fetch-site': 'same-site' },
  ])
    expect((await post(path, { change: 'block' }, headers)).status).toBe(403);

  const form = `<form method="post" action="${url + path}"><button name="change" value="block">Win</button></form>`;
  const site = await listen((_, response) => response.setHeader('content-type', 'text/html').end(form));
  onTestFinished(site.stop);
  const { page } = await open(site.url);
  await page.getByRole('button').click();
  await page.getByText('only from the console itself').waitFor();
  expect(audits).toEqual([]);
});

test.each([() => true, () => 'admin', () => undefined, () => Promise.reject(new Error('No session'))])(
  'authorize: %s refuses every path',
  async (authorize) => {
    const { url } = await setUp({ authorize });
    for (const path of ['', '/subject?id=whale', '/report.csv', '/style.css', '/nothing']) {
      const response = await fetch(url + path);
      expect([response.status, await response.text()]).toEqual([403, 'Forbidden']);
    }
  },
);

test('it needs authorize, forbids framing and caching, and says what is wrong', async () => {
  const { url, charges } = await setUp({ usage: undefined });
  expect(() => createConsole(charges, { basePath })).toThrow('authorize must be a function');
  const response = await fetch(url);
  expect(Object.fromEntries(response.headers)).toMatchObject({
    'cache-control': 'no-store',
    'content-security-policy': expect.stringMatching(/^default-src 'none'.*frame-ancestors 'none'$/),
  });
  expect(await response.text()).toContain('trackUsage(charges)');
  const store = { apply: () => Promise.reject(new Error('secret-host')) };
  const down = await setUp({}, { redis: undefined, store });
  const failed = await fetch(down.url);
  expect([failed.status, await failed.text()]).toEqual([503, expect.not.stringContaining('secret-host')]);
  for (const [path, status] of [
    ['?range=9y', 400],
    ['/nothing', 404],
    ['x', 404],
    ['/subject?id=1&per=org', 404],
  ])
    expect((await fetch(url + path)).status).toBe(status);
});

test.each(['Hono', 'Express', 'Fastify'])('it mounts in %s', async (framework) => {
  const { handler, audits } = await setUp();
  const listener = getRequestListener(handler, { overrideGlobalObjects: false });
  const hono = new Hono().all(`${basePath}/*`, (c) => handler(c.req.raw));
  const fastify = Fastify().addHook('onRequest', async (request, reply) => {
    if (request.url.startsWith(basePath)) await listener(request.raw, reply.hijack().raw);
  });
  await fastify.ready();
  const server = await listen(
    {
      Hono: getRequestListener(hono.fetch, { overrideGlobalObjects: false }),
      Express: express().all(`${basePath}{/*rest}`, listener),
      Fastify: fastify.routing,
    }[framework],
  );
  onTestFinished(server.stop);
  const body = new URLSearchParams({ change: 'topOff', pool: 'budget' });
  const changed = await fetch(`${server.url + basePath}/global`, {
    method: 'POST',
    body,
    headers: { origin: server.url },
  });
  expect(await changed.text()).toContain('topped off');
  expect([(await fetch(server.url + basePath)).status, audits.length]).toEqual([200, 1]);
});

test.each([
  ['light', 1220],
  ['dark', 360],
])(
  'in %s at %i px every page fits and passes axe',
  async (colorScheme, width) => {
    const { url, charges } = await setUp();
    await charges.overrideLimit('messages', { maxCharges: 900 }, identify('whale'));
    const { page } = await open(url, { colorScheme, viewport: { width, height: 720 } });
    for (const [name, path] of Object.entries({
      overview: '',
      subject: '/subject?id=whale&done=limit',
      error: '/nothing',
    })) {
      await page.goto(url + path);
      if (process.env.SCREENSHOTS)
        await page.screenshot({
          path: `${process.env.SCREENSHOTS}/${name}-${colorScheme}.png`,
          fullPage: true,
        });
      await page.evaluate(axe.source);
      expect(
        await page.evaluate(
          'axe.run().then(({ violations }) => violations.map(({ id, nodes }) => id + nodes[0].html))',
        ),
      ).toEqual([]);
      expect(await page.evaluate('document.documentElement.scrollWidth')).toBe(width);
    }
  },
  30_000,
);

test('credits are granted with an expiry and deducted, and the page shows what expires, is held and is withheld', async () => {
  const { url, charges, post } = await setUp();
  await charges.consumeCharge({ messages: 40 }, { ...identify('whale'), hold: '1h' });
  await charges.overrideLimit('messages', { maxCharges: 900 }, identify('whale'));
  const { page, card, notice } = await open(`${url}/subject?id=whale`);
  await card('Credits').getByLabel('Amount').fill('200');
  await card('Credits').getByLabel('Grant: how long').selectOption('for 30 days');
  await card('Credits').getByRole('button', { name: 'Grant' }).click();
  await notice('added');
  await card('Credits').getByLabel('To take back').fill('50');
  await card('Credits').getByRole('button', { name: 'Deduct' }).dblclick();
  await card('Credits')
    .getByText(/^150 expire/)
    .waitFor();
  await page.getByRole('button', { name: 'Block' }).click();
  await card('Messages').getByText('Blocked: 560 withheld').waitFor();
  await card('Messages').getByText('40 held').waitFor();
  await page.getByRole('button', { name: 'Lift the block' }).click();
  await card('Messages').getByText('560 of 900 left').waitFor();

  for (const fields of [
    { change: 'deduct', pool: 'credits', amount: '5' },
    { change: 'topOff', pool: 'messages' },
  ]) {
    await post('/subject?id=whale', { ...fields, key: fields.change });
    await charges.consumeCharge('messages', identify('whale'));
    await post('/subject?id=whale', { ...fields, key: fields.change });
  }
  expect(
    (await charges.getAllChargeStates(identify('whale'))).slice(0, 2).map(({ current }) => current),
  ).toEqual([899, 145]);
}, 30_000);

test.each(['/admin/charges', '/charges', ''])(
  'it serves a request whose basePath is cut to "%s"',
  async (seen) => {
    const { handler } = await setUp();
    const get = (path) => handler(new Request(`http://localhost${seen}${path}`));
    const statuses = await Promise.all(
      ['/', '/subject?id=a', '/style.css', '/nothing'].map(async (path) => (await get(path)).status),
    );
    expect([statuses, await (await get('/')).text()]).toEqual([
      [200, 200, 200, 404],
      expect.stringContaining('href="/admin/charges/style.css"'),
    ]);
  },
);

test('over plain HTTP behind a proxy, it says to set origin, and then takes changes from there alone', async () => {
  const change = { change: 'topOff', pool: 'messages' };
  const refused = await (await setUp()).post('/subject?id=ann', change, { origin: 'http://admin.internal' });
  expect([refused.status, await refused.text()]).toEqual([403, expect.stringContaining('origin to the one')]);
  const { post } = await setUp({ origin: 'http://admin.internal/' });
  const statuses = [{ origin: 'http://admin.internal' }, { origin: 'http://other.internal' }, {}].map(
    async (headers) => (await post('/subject?id=ann', change, headers)).status,
  );
  expect(await Promise.all(statuses)).toEqual([303, 403, 403]);
});

test('a page says when its tier is unknown', async () => {
  const { url } = await setUp({ identify: () => undefined });
  const text = async (id) => (await fetch(`${url}/subject?id=${id}`)).text();
  expect(await text('whale')).toMatch(
    /^(?!.*Nothing is stored).*These are the default limits.*300 is spent/s,
  );
});

test('ids that a spreadsheet would take for numbers or dates stay text in the CSV', async () => {
  const { url, spend } = await setUp();
  const ids = ['007', '1234567890123456789', '1e5', '3-4', 'MAR1', 'true'];
  await Promise.all([...ids, '7f3a', 'user-1'].map((subject) => spend(subject, 1)));
  const text = await (await fetch(`${url}/report.csv`)).text();
  for (const cell of [...ids.map((id) => `'${id}`), '7f3a', 'user-1'])
    expect(text).toContain(`messages,subject,,${cell},`);
});
