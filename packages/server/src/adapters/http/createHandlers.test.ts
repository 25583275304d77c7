import { startRedis } from '@chargepool/testkit';
import { parseDictionary, parseItem, parseList } from 'structured-headers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { createChargeSystem } from '../../index.ts';
import { manualClock } from '../../testing/index.ts';

const clock = manualClock();
const minute = { algorithm: 'fixed-window', maxCharges: 100, window: '1m' };
const system = (options) =>
  createChargeSystem({
    pools: [
      { id: 'ai', ...minute },
      { id: 'b', ...minute },
    ],
    clock,
    warn: false,
    ...options,
  });
const request = (query = '') => new Request(`http://localhost/${query}`);

describe.each([{}, { headers: 'draft-7' }])("with %j, a handler's Response passes through", (options) => {
  const through = (response) => system().withCharge('ai', () => response, options)(request());

  test('as a stream that is not read ahead', async () => {
    const { readable, writable } = new TransformStream();
    const response = await through(
      new Response(readable, {
        status: 201,
        statusText: 'Made',
        headers: [
          ['set-cookie', 'a=1'],
          ['set-cookie', 'b=2'],
        ],
      }),
    );
    void writable.getWriter().write(new Uint8Array([7]));
    expect((await response.body.getReader().read()).value).toEqual(new Uint8Array([7]));
    expect([response.status, response.statusText, response.headers.getSetCookie()]).toEqual([
      201,
      'Made',
      ['a=1', 'b=2'],
    ]);
  });

  test('as a redirect, an empty answer or an error', async () => {
    const redirect = await through(Response.redirect('http://localhost/next', 307));
    expect([redirect.status, redirect.headers.get('location'), redirect.headers.has('ratelimit')]).toEqual([
      307,
      'http://localhost/next',
      'headers' in options,
    ]);
    expect([
      (await through(new Response(null, { status: 204 }))).status,
      (await through(Response.error())).type,
    ]).toEqual([204, 'error']);
  });
});

test("the handler's other arguments pass through", async () => {
  const response = await system().withCharge({ ai: 1, b: 2 }, (_, ...rest) => Response.json(rest))(
    request(),
    { id: 1 },
    2,
  );
  expect(await response.json()).toEqual([{ id: 1 }, 2]);
});

test('status and check answers are for the caller, and never cached', async () => {
  const { consumeCharge, chargeStatusHandler, checkHandler } = system();
  await consumeCharge('ai', { subject: 'ann', cost: 100 });
  const options = { identify: () => 'ann' };
  const down = system({ store: { apply: () => Promise.reject(new Error('down')) } });
  const responses = await Promise.all([
    chargeStatusHandler(options)(request()),
    ...['?pools=ai,%20b', '', '?pools=,', '?pools=ai,constructor'].map((query) =>
      checkHandler(options)(request(query)),
    ),
    down.chargeStatusHandler()(request()),
    down.checkHandler()(request('?pools=ai')),
  ]);
  expect(responses.map(({ status }) => status)).toEqual([200, 200, 400, 400, 400, 503, 503]);
  expect(responses.map(({ headers }) => headers.get('cache-control'))).toEqual(Array(7).fill('no-store'));
  expect(await responses[0].json()).toMatchObject({
    now: clock(),
    pools: [{ current: 0 }, { current: 100 }],
  });
  expect(await responses[1].json()).toEqual({
    ok: false,
    pools: [
      { id: 'ai', available: false },
      { id: 'b', available: true },
    ],
  });
});

describe('headers', () => {
  async function headersOf(format, id = 'ai') {
    const charges = system({
      pools: [
        { id: 'roomy', ...minute },
        { id, ...minute },
      ],
      clock: () => clock() + 55_000,
    });
    return (
      await charges.withCharge({ roomy: 1, [id]: 49.5 }, () => new Response(), { headers: format })(request())
    ).headers;
  }
  const plain = ([value, parameters]) => [value, Object.fromEntries(parameters)];

  test('X-RateLimit and draft 6 describe the emptiest pool', async () => {
    const headers = await headersOf(['x-ratelimit', 'draft-6']);
    const read = (prefix) =>
      ['limit', 'remaining', 'reset'].map((name) => parseItem(headers.get(`${prefix}ratelimit-${name}`))[0]);
    expect([read('x-'), read('')]).toEqual([
      [100, 50, clock() / 1000 + 60],
      [100, 50, 5],
    ]);
    expect(parseList(headers.get('ratelimit-policy')).map(plain)).toEqual([[100, { w: 60 }]]);
  });

  test('draft 7 is a dictionary', async () => {
    const header = (await headersOf('draft-7')).get('ratelimit');
    expect([header, parseDictionary(header).get('remaining')[0]]).toEqual([
      'limit=100, remaining=50, reset=5',
      50,
    ]);
  });

  test.each(['ai', 'say "hi" \\', 'a\r\nSet-Cookie: x', 'größe 😀 100%', 'a";r=999, "b'])(
    'draft 8 lists every pool, and %j stays text',
    async (id) => {
      const headers = await headersOf('draft-8', id);
      const read = (name) =>
        parseList(headers.get(name))
          .map(plain)
          .map(([text, parameters]) => [decodeURIComponent(text), parameters]);
      expect(read('ratelimit')).toEqual([
        ['roomy', { r: 99, t: 5 }],
        [id, { r: 50, t: 5 }],
      ]);
      expect(read('ratelimit-policy')[1]).toEqual([id, { q: 100, w: 60 }]);
    },
  );

  test('in draft 10, t is the time until more quota', async () => {
    const charges = system({
      pools: [{ id: 'ai', maxCharges: 10, rechargeInterval: '30s', rechargeAmount: 0.5 }],
    });
    const { headers } = await charges.withCharge({ ai: 4 }, () => new Response(), { headers: 'draft-10' })(
      request(),
    );
    expect([headers.get('ratelimit'), headers.get('ratelimit-policy')]).toEqual([
      '"ai";r=6;t=60',
      '"ai";q=10;w=600',
    ]);
  });

  test('an unknown format, or two drafts, fail at start-up', async () => {
    await expect(headersOf('draft-9')).rejects.toThrow('headers must be');
    await expect(headersOf(['draft-7', 'draft-8'])).rejects.toThrow('only one draft');
  });
});

test('a program for next-charge runs, and the buckets that it left carry over', async () => {
  const { admin, stop } = await startRedis();
  onTestFinished(stop);
  const hour = 3_600_000;
  await admin.set('charge:make image', JSON.stringify({ current: 0, lastUpdatedAt: clock() - 3 * hour }));
  await admin.set('charge:caption', JSON.stringify({ lastUpdatedAt: clock(), current: 7 }));
  const { withCharge, getChargeState, topOff, chargeStatusHandler } = createChargeSystem({
    clock,
    redis: {
      get: (key) => admin.get(key),
      set: (key, value) => admin.set(key, value),
      eval: (script, keys, args) => admin.eval(script, keys.length, ...keys, ...args),
    },
    pools: [
      { id: 'make image', maxCharges: 5, rechargeIntervalHours: 2 },
      { id: 'caption', maxCharges: 20, rechargeIntervalHours: 0.5 },
    ],
  });
  expect((await (await chargeStatusHandler()(request())).json()).pools).toMatchObject([
    { current: 1, max: 5, rechargeIntervalHours: 2, nextRechargeAt: clock() + hour },
    { current: 7 },
  ]);
  const POST = withCharge('make image', async () => Response.json({}));
  expect((await POST(request())).status).toBe(200);
  expect(await (await POST(request())).json()).toMatchObject({
    error: 'out_of_charge',
    retryAfterMs: hour,
    poolId: 'make image',
  });
  await topOff('make image');
  expect((await getChargeState('make image')).current).toBe(5);
});
