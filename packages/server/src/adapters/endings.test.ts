import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, test, vi } from 'vitest';
import { ADAPTERS, serve } from '../../test/adapters.ts';
import { createChargeSystem } from '../index.ts';
import { manualClock } from '../testing/index.ts';

vi.spyOn(console, 'error').mockImplementation(() => {});
vi.spyOn(console, 'info').mockImplementation(() => {});

class ProviderError extends Error {}
const fail = () => Promise.reject(new ProviderError('failed'));
const left = (signal) => signal.aborted || once(signal, 'abort');

/** What the handler does, whether the caller hangs up, and the policy that refunds it. */
const ENDINGS = {
  finishes: [async () => 'answer', false, 'on-success'],
  fails: [fail, false, 'on-error'],
  'times out by itself': [() => Promise.reject(new DOMException('slow', 'AbortError')), false, 'on-error'],
  'is hung up on, and its SDK throws': [async (_, signal) => (await left(signal)) && fail(), true],
  'is hung up on, and returns': [async (_, signal) => (await left(signal)) && 'answer', true],
  'settles with NaN': [(receipt) => receipt.settle(NaN), false],
  'settles with nothing': [(receipt) => receipt.settle(undefined), false],
};

function setUp() {
  const background = [];
  const charges = createChargeSystem({
    pools: [
      { id: 'ai', maxCharges: 100, rechargeInterval: '1h' },
      { id: 'burst', maxCharges: 2, rechargeInterval: '1h' },
      { id: 'running', algorithm: 'concurrency', maxCharges: 1 },
    ],
    clock: manualClock(),
    waitUntil: (work) => background.push(work),
  });
  const states = async () =>
    Object.fromEntries((await charges.getAllChargeStates()).map(({ id, current }) => [id, current]));
  return { charges, background, states };
}

describe.each(Object.keys(ADAPTERS))('%s', (name) => {
  describe.each([false, true])('streamed: %s', (streamed) => {
    test.each(Object.entries(ENDINGS))('work that %s', async (_, [ending, hangsUp, refundedBy]) => {
      for (const refund of ['never', 'on-error', 'on-success']) {
        const { charges, background, states } = setUp();
        const client = new AbortController();
        const get = await serve(
          name,
          charges,
          [[{ ai: 1, running: 1 }, { refund }]],
          streamed,
          async (receipt, signal) => {
            // A stream's first part leaves before this.
            await sleep(5);
            if (hangsUp) client.abort();
            return ending(receipt, signal).finally(() => background.push('ran'));
          },
        );
        await get({ signal: client.signal })
          .then((response) => response.text())
          .catch(() => {});
        const expected = { ai: refund === refundedBy ? 100 : 99, running: 1 };
        await expect.poll(() => background).toContain('ran');
        await expect.poll(states).toMatchObject(expected);
        // One more turn of the server, in which a wrong refund would land.
        await sleep(5);
        expect([await states(), background.length > 1], refund).toMatchObject([expected, true]);
      }
    });
  });

  test('a refusal gives back the earlier charges', async () => {
    const { charges, states } = setUp();
    const headers = 'x-ratelimit';
    const get = await serve(
      name,
      charges,
      [
        ['ai', { headers }],
        ['burst', { headers }],
      ],
      false,
      async () => 'answer',
    );
    let last;
    for (let i = 0; i < 10; i++) {
      last = await get();
      await last.text();
    }
    expect(await states()).toMatchObject({ ai: 98, burst: 0 });
    expect(last.headers.get('x-ratelimit-remaining')).toBe(name.startsWith('tRPC') ? null : '0');
  });
});

test.each(['withCharge', 'Hono', 'Express', 'Fastify'])(
  '%s: a preflight is free, and a look-alike is not',
  async (name) => {
    const { charges, states } = setUp();
    const get = await serve(name, charges, [['ai', {}]], false, async () => 'answer');
    const headers = { origin: 'http://localhost', 'access-control-request-method': 'POST' };
    await get({ method: 'OPTIONS', headers });
    expect((await states()).ai).toBe(100);
    for (const init of [
      { method: 'OPTIONS' },
      { method: 'OPTIONS', headers, body: 'prompt' },
      { method: 'POST', headers },
    ])
      await get(init);
    expect((await states()).ai).toBe(97);
  },
);

test.each([
  [Object.assign(new Error('NEXT_REDIRECT'), { digest: 'NEXT_REDIRECT;replace;/done;307;' }), 99],
  [Response.redirect('http://localhost/done'), 99],
  [Object.assign(new Error('not found'), { digest: 'NEXT_HTTP_ERROR_FALLBACK;404' }), 100],
])('a thrown redirect is a success (%#)', async (thrown, expected) => {
  const { charges, states } = setUp();
  const route = charges.withCharge('ai', () => Promise.reject(thrown), { refund: 'on-error' });
  await expect(route(new Request('http://localhost'))).rejects.toBe(thrown);
  expect((await states()).ai).toBe(expected);
});

test('a handler that has done work of its own keeps its charge when an inner one is refused', async () => {
  const { charges, states } = setUp();
  const inner = charges.withCharge({ burst: 3 }, () => new Response());
  expect(
    (await charges.withCharge('ai', (request) => inner(request))(new Request('http://localhost'))).status,
  ).toBe(400);
  expect((await states()).ai).toBe(99);
});
