import { getChargeError } from '@chargepool/client';
import { describe, expect, test } from 'vitest';
import { ADAPTERS, serve } from '../../test/adapters.ts';
import { startSummaries } from '../../test/summaryServer.ts';
import { createChargeSystem } from '../index.ts';
import { manualClock } from '../testing/index.ts';
import { refusalResponse } from './http/index.ts';

const hourly = { rechargeInterval: '1h' };
const pools = [
  { id: 'credits', algorithm: 'balance' },
  { id: 'video', maxCharges: 0, ...hourly },
  { id: 'banned', maxCharges: 5, ...hourly },
  { id: 'free', maxCharges: Infinity, ...hourly },
  { id: 'budget', scope: 'global', hidden: true, maxCharges: 7777, ...hourly },
  { id: 'running', algorithm: 'concurrency', maxCharges: 2, lease: 150 },
];
const system = (clock = manualClock()) => createChargeSystem({ pools, clock });
const request = (query = '') => new Request(`http://localhost/${query}`);

describe.each(Object.keys(ADAPTERS))('%s', (name) => {
  test.each([
    ['credits', 402, 'no-credit', 'Not enough credits left.'],
    ['video', 402, 'not-included', 'Your plan does not include video.'],
    ['banned', 403, 'blocked', 'Access to banned is blocked.'],
  ])('%s is a %i', async (pool, status, reason, message) => {
    const charges = system();
    await charges.overrideLimit('banned', { maxCharges: 0 });
    const response = await (await serve(name, charges, [[pool, {}]], false, async () => 'answer'))();
    const text = await response.text();
    expect(name.startsWith('tRPC') ? Number(/"httpStatus":(\d+)/.exec(text)[1]) : response.status).toBe(
      status,
    );
    expect([text.includes(`"reason":"${reason}"`), text.includes(message)]).toEqual([true, true]);
  });

  test("a hidden pool's figures are in no answer", async () => {
    const options = { headers: ['x-ratelimit', 'draft-10'] };
    const get = await serve(
      name,
      system(),
      [[{ budget: 4000, free: 1 }, options]],
      false,
      async () => 'answer',
    );
    const [paid, refused] = [await get(), await get()];
    const text = await refused.text();
    expect(
      [paid, refused].flatMap(({ headers }) =>
        [...headers.keys()].filter((header) => header.includes('ratelimit')),
      ),
    ).toEqual([]);
    expect([
      /"remaining":0,"max":0/.test(text),
      /[37]777/.test(text),
      text.includes('budget. Try again later.'),
    ]).toEqual([true, false, true]);
  });

  test('a stream keeps its slot through many leases, and one number does not multiply slots', async () => {
    const clock = manualClock();
    const charges = system(clock);
    const free = async () => (await charges.getChargeState('running')).current;
    const seen = [];
    const get = await serve(name, charges, [[{ free: 1, running: 1 }, { cost: 9 }]], true, async () => {
      for (let i = 0; i < 3; i++) {
        clock.advance(150);
        await new Promise((resolve) => setTimeout(resolve, 110));
        seen.push(await free());
      }
      return 'answer';
    });
    await (await get()).text();
    expect([seen, await free()]).toEqual([[1, 1, 1], 2]);
  });
});

test('a hidden pool is in no status, and only the server can read it', async () => {
  const charges = system();
  const { pools: shown } = await (await charges.chargeStatusHandler()(request())).json();
  expect([shown.length, shown.find(({ id }) => id === 'free')]).toMatchObject([
    5,
    { unlimited: true, max: 1e12 },
  ]);
  expect((await charges.checkHandler()(request('?pools=budget'))).status).toBe(400);
  const refused = await charges.consumeCharge({ budget: 9999 });
  expect([refused.max, getChargeError(await refusalResponse(refused).json())]).toMatchObject([
    7777,
    { max: 0, message: 'This costs too much for budget.' },
  ]);
});

describe('GraphQL', () => {
  const start = (pool) =>
    startSummaries({
      pools,
      plugins: (charge) => [charge({ pool, headers: 'draft-8', defaultListSize: 1 })],
    });

  test('a balance refuses with its reason, and pays once it is filled', async () => {
    const { post, charges } = await start('credits');
    const refused = await post('{ one { id } }');
    expect([refused.status, getChargeError(await refused.json()).reason]).toEqual([402, 'no-credit']);
    await charges.grantCharge('credits', 3);
    expect((await post('{ one { id } }')).headers.get('ratelimit-policy')).toBe('"credits";q=2');
  });

  test('a hidden pool is in no extension, header or status', async () => {
    const response = await (await start('budget')).post(
      '{ one { id } chargeStatus { pools { id unlimited overflow override { until } } } }',
    );
    expect([response.headers.has('ratelimit'), await response.text()]).toEqual([
      false,
      expect.not.stringMatching(/budget|777|errors/),
    ]);
  });

  test('slots are held while an operation or a subscription runs', async () => {
    const { post, run, charges, release } = await start('running');
    const free = async () => (await charges.getChargeState('running')).current;
    const slow = [run('{ late { id } }'), run('{ late { id } }')];
    await expect.poll(free).toBe(0);
    expect(getChargeError(await run('{ one { id } }')).reason).toBe('busy');
    release();
    await Promise.all(slow);
    const events = await (
      await post('subscription { changed { one { id } } }', { accept: 'text/event-stream' })
    ).text();
    expect([events.match(/"changed"/g).length, await free()]).toEqual([2, 2]);
  });
});
