import { createRequire } from 'node:module';
import { expect, test, vi } from 'vitest';
import { ChargeRefusedError, createChargeSystem, memoryStore } from '../index.ts';

const pools = [
  { id: 'tokens', maxCharges: 1000, rechargeInterval: '1h 30M', tiers: { pro: { maxCharges: 5000 } } },
  { id: 'burst', algorithm: 'fixed-window', maxCharges: 1000, window: '1m' },
];
class ObjectId {}
const through = (identify) => (charges) =>
  charges.withCharge('tokens', () => new Response(), { identify })(new Request('http://localhost'));
const settling =
  (costs, ...amounts) =>
  async (charges) => {
    const paid = await charges.consumeCharge(costs);
    for (const amount of amounts) await paid.settle(amount);
  };

async function warningsOf(action, ownPools = pools) {
  const warnings = [];
  const charges = createChargeSystem({ pools: ownPools, warn: (message) => warnings.push(message) });
  for (let i = 0; i < 2; i++) await action(charges);
  return warnings;
}

test.each([
  [through(() => {}), /identify gave no subject.*null/],
  [through(() => ({ subject: undefined, tier: 'pro' })), /identify gave no subject/],
  [through(() => new ObjectId()), /instance of ObjectId.*String\(id\)/],
  [through(() => ({ subject: 'ann', plan: 'pro' })), /unknown field "plan"/],
  [(charges) => charges.consumeCharge('tokens', { userId: 'ann' }), /"userId".*everybody shares/],
  [(charges) => charges.getChargeStatus({ id: 1, email: 'a' }), /fields "id", "email"/],
  [(charges) => charges.consumeCharge('tokens', { tier: 'Pro' }), /"Pro".*"pro"/],
  [
    (charges) => charges.consumeCharge('burst', { limits: { burst: { window: '1M' } } }),
    /"1M" is in minutes.*calendar/,
  ],
  [(charges) => charges.consumeCharge({ tokens: 0.0014 }), /0.0014 is stored as 0.001.*cents/],
  [settling({ tokens: 1 }, 0.0004), /0.0004 is stored as 0.001/],
  [settling({ burst: 1, tokens: 100 }, 350), /settle\(350\).*by pool/],
  [settling({ burst: 1, tokens: 100 }, { burst: 1 }, { tokens: 5 }), /second settle.*"tokens"/],
])('mistake %# gets one warning', async (action, message) => {
  expect(await warningsOf(action)).toEqual([expect.stringMatching(message)]);
});

test("a pool's window of '1M' gets one at start-up", async () => {
  expect(await warningsOf(() => {}, [{ ...pools[1], window: '1M' }])).toEqual([
    expect.stringContaining('in minutes'),
  ]);
});

test.each([
  through(undefined),
  through(() => null),
  through(() => ({ tier: 'pro' })),
  async (charges) => {
    const route = charges.withCharge('tokens', () => new Response(), {
      identify: ({ headers }) => headers.get('user') ?? undefined,
    });
    for (const headers of [{ user: 'ann' }, {}]) await route(new Request('http://localhost', { headers }));
  },
  (charges) => charges.waitForCharge('tokens', { subject: 'ann', tier: 'free', cost: 0.007, timeout: 5 }),
  settling({ burst: 5, tokens: 5 }, 3, 4),
  settling({ burst: 1, tokens: 5 }, { tokens: 2 }, { tokens: 3 }, 0),
])('right program %# gets none', async (action) => {
  expect(await warningsOf(action)).toEqual([]);
});

test('instanceof ChargeRefusedError holds across builds, and for subclasses', () => {
  const other = new (createRequire(import.meta.url)('@chargepool/server').ChargeRefusedError)({
    code: 'CHARGE_UNAVAILABLE',
    retryAfterMs: 1,
  });
  class Own extends ChargeRefusedError {}
  expect(
    [other, new Own(other.charge), new Error(), null].map((value) => [
      value instanceof ChargeRefusedError,
      value instanceof Own,
    ]),
  ).toEqual([
    [true, false],
    [true, true],
    [false, false],
    [false, false],
  ]);
});

test('a fast clock, clashing pools, and the default store twice under Next.js are warned of', async () => {
  const warnings = [];
  const system = (options) =>
    createChargeSystem({ pools, warn: (message) => warnings.push(message), ...options });
  const named = () => ({ store: memoryStore({ name: 'app' }) });
  await system({ ...named(), clock: () => Date.now() + 3_600_000 }).consumeCharge('tokens');
  expect((await system(named()).consumeCharge('tokens')).pools[0].current).toBe(998);
  system({ ...named(), pools: [{ ...pools[0], maxCharges: 5 }] });
  for (const runtime of ['', '', 'nodejs', 'nodejs']) {
    vi.stubEnv('NEXT_RUNTIME', runtime);
    system();
  }
  vi.unstubAllEnvs();
  expect(warnings).toEqual(
    [/1h ahead/, /different limits/, /created twice/].map((text) => expect.stringMatching(text)),
  );
});
