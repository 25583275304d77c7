import { expect, test } from 'vitest';
import { createChargeSystem, memoryStore } from '../../index.ts';
import { manualClock } from '../../testing/index.ts';

const pools = [
  {
    id: 'messages',
    algorithm: 'calendar',
    period: 'day',
    maxCharges: 2,
    overflow: 'credits',
    tiers: { max: { maxCharges: Infinity } },
  },
  { id: 'credits', algorithm: 'balance' },
  {
    id: 'images',
    per: 'team',
    maxCharges: 0,
    rechargeInterval: '1h',
    tiers: { max: { maxCharges: Infinity } },
  },
  { id: 'burst', maxCharges: 5, rechargeInterval: '1h' },
];
const ann = { subject: 'ann', subjects: { team: 'acme' } };
const system = (options) => createChargeSystem({ pools, clock: manualClock(), warn: false, ...options });
const down = { apply: () => Promise.reject(new Error('down')) };

test.each([
  [
    (charges) => charges.consumeCharge('burst', { idempotencyKey: 'k'.repeat(256) }),
    /Pool "burst": idempotencyKey must be 1 to 255/,
  ],
  [
    (charges) => charges.grantCharge('credits', 1, { idempotencyKey: null }),
    /Pool "credits": idempotencyKey must be/,
  ],
  [
    (charges) => charges.consumeCharge('burst', { idempotencyKey: 'k', remember: 'long' }),
    /Pool "burst": remember must be/,
  ],
  [
    (charges) => charges.consumeCharge('messages', { limits: { messages: { timeZone: 'Nowhere' } } }),
    /Pool "messages", limits: timeZone/,
  ],
  [(charges) => charges.consumeCharge('images', { subjects: { team: {} } }), /subject must be text/],
  [(charges) => charges.settleCharge('', 1), /the key must be/],
  [(charges) => charges.overrideLimit('credits', { maxCharges: 5 }), /Pool "credits", override: a balance/],
  [
    (charges) => charges.overrideLimit('burst', { maxCharges: 5, until: 1_900_000_000 }),
    /until must be in the future/,
  ],
  [(charges) => charges.overrideLimit('burst', undefined), /Pool "burst", override: expected an object/],
])('bad input %# names its cause', (call, message) => expect(call(system())).rejects.toThrow(message));

test('money and keys never use the fallback store, and an unlimited plan needs none', async () => {
  const charges = system({ store: down, onStoreError: memoryStore() });
  const calls = [
    ['burst', {}],
    ['burst', { idempotencyKey: 'k' }],
    ['credits', {}],
    ['messages', {}],
    ['messages', { tier: 'max' }],
  ];
  const results = await Promise.all(calls.map((args) => charges.consumeCharge(...args)));
  expect(results.map(({ ok }) => ok)).toEqual([true, false, false, false, true]);
  await expect(charges.getChargeState('credits')).rejects.toThrow('unavailable');
  await expect(charges.settleCharge('k', 1)).rejects.toThrow('unavailable');
  expect((await system({ store: down, onStoreError: 'allow' }).consumeCharge('images', ann)).ok).toBe(false);
});

test('an unlimited plan stores nothing, and the memory store never drops a live record', async () => {
  const clock = manualClock();
  const charges = system({ store: memoryStore({ maxBuckets: 2 }), clock });
  for (let subject = 0; subject < 5; subject++)
    await (await charges.consumeCharge('messages', { subject, tier: 'max' })).settle(9);
  const keyed = () => charges.consumeCharge('burst', { idempotencyKey: 'job' });
  await keyed();
  clock.advance('23h');
  const others = [
    await charges.consumeCharge('burst', { subject: 1 }),
    await charges.consumeCharge('burst', { subject: 2 }),
  ];
  expect([others.map(({ ok }) => ok), (await keyed()).replayed]).toEqual([[true, false], true]);
});

test('a paid balance outlasts every change of algorithm', async () => {
  const [store, clock] = [memoryStore(), manualClock()];
  const as = (pool) => system({ store, clock, pools: [{ id: 'a', ...pool }] });
  await as({ algorithm: 'balance' }).grantCharge('a', 100);
  for (const pool of [
    { algorithm: 'concurrency' },
    { rechargeInterval: '1h' },
    { algorithm: 'calendar', period: 'day' },
    { algorithm: 'sliding-window', window: '1h' },
  ]) {
    await (await as({ maxCharges: 5, ...pool }).consumeCharge('a')).refund();
    clock.advance('400d');
  }
  expect((await as({ algorithm: 'balance' }).getChargeState('a')).current).toBe(100);
});

test('events tell which pool paid, checkCharges knows of overflow, and a missing team is warned of', async () => {
  const [events, warnings] = [[], []];
  const charges = system({
    onEvent: (event) => events.push(event),
    warn: (message) => warnings.push(message),
  });
  await charges.grantCharge('credits', 5, ann);
  await (await charges.consumeCharge({ messages: 5 }, ann)).settle({ messages: 3 });
  expect(events).toMatchObject([
    { costs: { messages: 2, credits: 3 } },
    { actual: { messages: 2, credits: 1 } },
  ]);
  expect([(await charges.checkCharges(['messages'], ann)).ok, warnings]).toEqual([true, []]);
  await charges.consumeCharge('images', { subject: 'ann' });
  expect(warnings).toEqual([expect.stringContaining('subjects.team')]);
});

test.each([
  [false, 5],
  [true, 3],
])(
  'a keyed charge that lands late is taken back, unless a repeat has found it (repeated: %s)',
  async (repeated, expected) => {
    const memory = memoryStore();
    const background = [];
    let land;
    const store = {
      apply(step) {
        const outcome = memory.apply(step);
        return land ? outcome : new Promise((resolve) => (land = () => resolve(outcome)));
      },
    };
    const charges = system({ store, timeoutMs: 5, waitUntil: (work) => background.push(work) });
    const charge = () => charges.consumeCharge({ burst: 2 }, { idempotencyKey: 'job' });
    expect((await charge()).code).toBe('CHARGE_UNAVAILABLE');
    if (repeated) await charge();
    land();
    await Promise.all(background);
    expect([(await charges.getChargeState('burst')).current, (await charge()).replayed]).toEqual([
      expected,
      repeated,
    ]);
  },
);

test('a receipt that settles after an upgrade shows only its own extra as debt', async () => {
  const charges = system();
  const [refunded, raised] = [
    await charges.consumeCharge('messages', ann),
    await charges.consumeCharge('messages', ann),
  ];
  await charges.consumeCharge({ messages: 50 }, { ...ann, limits: { messages: { maxCharges: 100 } } });
  await refunded.refund();
  await raised.settle(4);
  expect([refunded, raised].map(({ pools: [state] }) => [state.current, state.debt])).toEqual([
    [0, undefined],
    [0, 3],
  ]);
});
