import { readFileSync } from 'node:fs';
import { CLIENT_NAMES, connect, startRedis, startRestBridge } from '@chargepool/testkit';
import { Redis as Upstash } from '@upstash/redis';
import fc from 'fast-check';
import { afterAll, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { expectFixturesRead } from '../../../test/expectFixturesRead.ts';
import { predicting } from '../../../test/predicting.ts';
import { expectExactBudget } from '../../../test/spenders.ts';
import { storeSuite } from '../../../test/storeSuite.ts';
import { createChargeSystem, redisStore } from '../../index.ts';
import * as ids from '../../system/charging/ids.ts';
import { manualClock } from '../../testing/index.ts';
import { MARKER_KEY } from '../engine/replay.ts';
import { ValueCache } from '../engine/ValueCache.ts';
import { SCRIPT } from './script.generated.ts';

const server = await startRedis();
const bridge = await startRestBridge(server.port);
const { admin } = server;
const portFor = (client) => (client === '@upstash/redis' ? bridge.port : server.port);
afterAll(() => Promise.all([bridge.stop(), server.stop()]));
beforeEach(() => admin.flushall());

const ai = { id: 'ai', maxCharges: 10, rechargeInterval: '1h' };
const system = (options) =>
  createChargeSystem({ redis: admin, pools: [ai], warn: false, timeoutMs: 30_000, ...options });
const ann = { subject: 'ann' };

async function commandsDuring(action) {
  await admin.config('RESETSTAT');
  await action();
  const stats = [...(await admin.info('commandstats')).matchAll(/cmdstat_(\w+):calls=(\d+)/g)];
  return Object.fromEntries(stats.map(([, name, calls]) => [name, Number(calls)]));
}

describe.each(CLIENT_NAMES)('through %s', async (name) => {
  const { redis, close } = await connect(name, portFor(name));
  afterAll(close);
  storeSuite(() => redisStore(redis), 12);

  test('an override costs a charge no command', async () => {
    const charges = system({ redis });
    await charges.consumeCharge('ai', ann);
    const before = await commandsDuring(() => charges.consumeCharge('ai', ann));
    await charges.overrideLimit('ai', { maxCharges: 50 }, ann);
    expect(await commandsDuring(() => charges.consumeCharge('ai', ann))).toEqual(before);
  });

  test('a lone charge is one EVALSHA and three commands inside it, and survives SCRIPT FLUSH', async () => {
    const charges = system({ redis });
    await admin.script('FLUSH');
    await charges.consumeCharge('ai');
    expect(await commandsDuring(() => charges.consumeCharge('ai', ann))).toEqual({
      evalsha: 1,
      mget: 1,
      set: 2,
    });
    await admin.script('FLUSH');
    expect((await charges.consumeCharge('ai', ann)).pools[0].current).toBe(8);
  });
});

describe.each([
  ['with no guesses', false, 120],
  ['with all guesses trusted', true, 30],
])('%s', (_, isOn, numRuns) => {
  predicting(isOn);
  storeSuite(() => redisStore(admin), numRuns);
});

describe.each([
  [
    'an object with only eval',
    () => ({ eval: (script, keys, args) => admin.eval(script, keys.length, ...keys, ...args) }),
    {},
  ],
  [
    'Upstash with base64 and no pipelining',
    () => new Upstash({ ...bridge, responseEncoding: 'base64', enableAutoPipelining: false }),
    { batch: false },
  ],
])('through %s', (_, client, options) => storeSuite(() => redisStore(client(), options), 10));

test('four processes, each with another client, admit exactly the budget', () =>
  expectExactBudget(
    CLIENT_NAMES.map((client) => ({ client, port: portFor(client) })),
    redisStore(admin),
  ));

test('Lua and TypeScript store the same values with the same expiry, in batches and across changes of limits', async () => {
  const limits = fc.record({
    maxCharges: fc.constantFrom(0, 0.5, 7, 7, 40, 40, 1e12, Infinity),
    time: fc.constantFrom(1.1, 1000 / 3, 1000, 86_400_000.7),
    algorithm: fc.constantFrom(
      'token-bucket',
      'fixed-window',
      'sliding-window',
      'sliding-log',
      'sliding-log',
      'calendar',
      'balance',
      'concurrency',
    ),
    timeZone: fc.constantFrom('UTC', 'Asia/Kolkata'),
    every: fc.constantFrom(1, 1, 2, 'lifetime'),
  });
  const call = fc.record({
    a: fc.constantFrom(0, 0.4, 3, 9e11),
    b: fc.constantFrom(0, 1, 6),
    next: fc.constantFrom(
      0,
      2,
      50,
      5e12,
      'grant',
      'topOff',
      'pack',
      'renew',
      { maxCharges: 0 },
      { blocked: true, until: 1.9e12 },
      { blocked: false },
      'promotion',
      'revoke',
      'fill',
      { maxCharges: 9, until: 2e12 },
      null,
    ),
    key: fc.constantFrom(undefined, undefined, 'k'),
    hold: fc.constantFrom(undefined, 2000, '3d'),
    isWaived: fc.boolean(),
  });
  const round = fc.record({
    limits,
    wait: fc.oneof(fc.integer({ min: -500, max: 3000 }), fc.nat(2e8)),
    calls: fc.array(call, { minLength: 1, maxLength: 6 }),
  });
  // Both systems must give their holds and slots the same ids.
  let holder = 2 ** 31;
  vi.spyOn(ValueCache.prototype, 'trusts').mockReturnValue(false);
  vi.spyOn(ids, 'newLeaseId').mockImplementation(() => ++holder);
  vi.spyOn(ids, 'newChargeId').mockReturnValue('id');
  onTestFinished(() => vi.restoreAllMocks());
  await fc.assert(
    fc.asyncProperty(fc.array(round, { minLength: 4 }), async (rounds) => {
      await admin.flushall();
      const clock = manualClock();
      const written = new Map();
      const inTypeScript = {
        apply(step) {
          const { writes, outcome } = step.run(step.keys.map((key) => written.get(key)?.value));
          for (const write of writes.filter(({ key }) => !MARKER_KEY.test(key)))
            written.set(write.key, { ...write, ttl: write.expiresAt && write.expiresAt - step.now });
          return outcome;
        },
      };
      const inLua = redisStore(admin);
      for (const { limits, wait, calls } of rounds) {
        clock.set(clock() + wait);
        const { time, timeZone, every, maxCharges, algorithm } = limits;
        const own = {
          'token-bucket': { rechargeInterval: time },
          calendar:
            every === 'lifetime'
              ? { period: every }
              : { period: time === 1000 ? 'month' : 'day', every, timeZone },
          concurrency: { lease: time },
        }[algorithm] ?? { window: time };
        const pool = algorithm === 'balance' ? { algorithm } : { algorithm, maxCharges, ...own };
        const tiers = {
          slow: own.period ? { period: own.every && 'week' } : { [Object.keys(own)[0]]: 7777 },
        };
        const pools = [
          {
            id: 'a',
            ...pool,
            ...(!/balance|concurrency/.test(algorithm) && { overflow: 'c', alertAt: [1], tiers }),
          },
          { id: 'b', ...pool, dryRun: true },
          {
            id: 'd',
            ...pool,
            ...(!/balance|concurrency/.test(algorithm) && own.period !== 'lifetime' && { lockout: 2500 }),
          },
          { id: 'c', algorithm: 'balance', alertBelow: [6, 0] },
        ];
        const before = new Map(written);
        const startedAt = Date.now();
        const lastHolder = holder;
        const play = async (store) => {
          const charges = createChargeSystem({ pools, clock, store, timeoutMs: 30_000, warn: false });
          holder = lastHolder;
          const charge = ({ a, b, key, hold, isWaived }) =>
            charges.consumeCharge(
              { a, b },
              { idempotencyKey: key && `${a} ${b}`, hold, unsettled: hold && isWaived ? 0 : undefined },
            );
          const results = await Promise.all(calls.map((call) => charge(call).catch(String)));
          const follow = async ({ next }, i) => {
            if (typeof next === 'object') return charges.overrideLimit('a', next);
            if (next === 'grant' || next === 'pack')
              return charges.grantCharge(next === 'pack' ? 'c' : 'a', 5);
            if (next === 'promotion')
              return charges.grantCharge('c', 4, { expiresAt: clock() + 1500 * (i + 1) ** 6 });
            if (next === 'revoke') return charges.revokeCharge(i % 2 ? 'a' : 'c', 3);
            if (next === 'topOff' || next === 'fill') return charges.topOff(next === 'fill' ? 'a' : 'b');
            return next === 'renew' ? results[i].renew?.() : results[i].settle?.(next);
          };
          results.push(await Promise.all(calls.map((call, i) => follow(call, i).catch(String))));
          for (const [i, { b, hold, next }] of (pools[2].lockout ? calls.slice(0, 3) : []).entries()) {
            holder = lastHolder + 100 + i;
            results.push(
              await (next === 'fill'
                ? charges.topOff('d')
                : charges.consumeCharge({ d: b }, { hold: b < 6 ? hold : undefined })),
            );
          }
          return JSON.stringify(results);
        };
        const [expected, actual] = await Promise.all([inTypeScript, inLua].map(play));
        expect(actual).toBe(expected);
        for (const [key, { value, ttl }] of written) {
          const fields = (text) =>
            text.split(':').map((field, i) => (i > 0 && i < 5 ? Number(field) : field));
          expect(fields(await admin.get(key))).toEqual(fields(value));
          if (before.get(key) === written.get(key)) continue;
          const expiresAt = await admin.pexpiretime(key);
          if (ttl === null) expect(expiresAt).toBe(-1);
          else expect(expiresAt - ttl >= startedAt - 1 && expiresAt - ttl <= Date.now() + 1).toBe(true);
        }
      }
    }),
    { seed: 7, numRuns: 120, endOnFailure: true },
  );
}, 180_000);

test('every key expires, after its bucket is full; a grant and a wait of centuries do not', async () => {
  const charges = system({ pools: [ai, { id: 'slow', maxCharges: 1e12, rechargeInterval: '365d' }] });
  await charges.consumeCharge('ai', { ...ann, cost: 3 });
  expect(await admin.pttl('charge:{ann}:ai')).toBeGreaterThan(3 * 3_600_000);
  for (const key of await admin.keys('*')) expect(await admin.pttl(key)).toBeGreaterThan(0);

  await charges.grantCharge('ai', 4, ann);
  expect(await admin.pttl('charge:{ann}:ai')).toBe(-1);
  await charges.consumeCharge('ai', ann);
  expect(await admin.pttl('charge:{ann}:ai')).toBeGreaterThan(0);
  expect((await charges.consumeCharge('slow', { cost: 1e12 })).ok).toBe(true);
  expect(await admin.pttl('charge:slow')).toBe(-1);
  expect(await charges.consumeCharge('slow', { cost: 1e12 })).toMatchObject({
    retryAfterMs: Number.MAX_SAFE_INTEGER,
  });
});

test('a refusal, a read and a cost of 0 write nothing', async () => {
  const charges = system();
  await charges.consumeCharge('ai', { ...ann, cost: 10 });
  const commands = await commandsDuring(async () => {
    await charges.consumeCharge('ai', ann);
    await charges.consumeCharge('ai', { subject: 'bob', cost: 11 });
    await charges.consumeCharge('ai', { subject: 'bob', cost: 0 });
    await charges.getAllChargeStates();
  });
  expect(Object.keys(commands).sort()).toEqual(['evalsha', 'exists', 'mget']);
});

test('concurrent charges share scripts, in order, and replay state grows only with those in flight', async () => {
  const charges = system({ pools: [{ ...ai, maxCharges: 1200 }] });
  await charges.getChargeState('ai');
  const burst = () => Promise.all(Array.from({ length: 256 }, () => charges.consumeCharge('ai')));
  expect((await commandsDuring(burst)).evalsha).toBe(2);
  for (let i = 0; i < 3; i++) await burst();
  expect((await burst()).map(({ ok }) => ok)).toEqual([...Array(176).fill(true), ...Array(80).fill(false)]);
  expect((await admin.keys('*%replay:*')).length).toBe(2);
});

test('without batching, any number of calls may be in flight, and calls that never end block no others', async () => {
  let cancelled = 1500;
  const redis = {
    eval: (script, keys, args) =>
      cancelled-- > 0 ? new Promise(() => {}) : admin.eval(script, keys.length, ...keys, ...args),
  };
  const store = redisStore(redis, { batch: false });
  const impatient = system({ redis: undefined, store, timeoutMs: 1 });
  await Promise.all(Array.from({ length: 1500 }, () => impatient.consumeCharge('ai')));
  expect((await system({ redis: undefined, store }).consumeCharge('ai')).pools[0].current).toBe(9);
});

test('a thousand pools fit in one step', async () => {
  const pools = Array.from({ length: 1000 }, (_, i) => ({ ...ai, id: `p${i}`, maxCharges: i + 1 }));
  const result = await system({ pools }).consumeCharge(
    Object.fromEntries(pools.map(({ id }) => [id, 1])),
    ann,
  );
  expect(result.pools.map(({ current }) => current)).toEqual(pools.map((_, i) => i));
  expect(await admin.get('charge:{ann}:p999')).toMatch(/^1t:1000:/);
});

const KEY = 'charge:{ann}:ai';
test.each([
  ...[
    '',
    'hello',
    '7',
    '{"current":"x"}',
    '2t:0:1',
    '1t:1',
    '1t:nan:1',
    '1t:1:1:5:0',
    '1s:1:1:1e:0',
    '1t:1:1|',
    `1t:${'9'.repeat(30)}:1`,
  ].map((value) => [JSON.stringify(value), () => admin.set(KEY, value)]),
  ['bytes', () => admin.set(KEY, Buffer.from([0xff, 0, 0x7c]))],
  ['a list', () => admin.lpush(KEY, 'x')],
  ['a hash', () => admin.hset(KEY, 'x', 'y')],
])('%s under a key fails that subject alone, until topOff', async (_, damage) => {
  const causes = [];
  const charges = system({
    pools: [ai, { ...ai, id: 'all', scope: 'global' }],
    onEvent: ({ cause }) => cause && causes.push(cause),
  });
  await damage();
  const before = await admin.dumpBuffer(KEY);
  for (const cost of [1, 11])
    expect((await charges.consumeCharge('ai', { ...ann, cost })).code).toBe('CHARGE_UNAVAILABLE');
  await expect(charges.getChargeState('ai', ann)).rejects.toThrow('unavailable');
  const batch = await Promise.all(
    ['bob', 'ann', 'cy'].map((subject) => charges.consumeCharge({ all: 1, ai: 1 }, { subject })),
  );
  expect(batch.map(({ ok }) => ok)).toEqual([true, false, true]);
  expect((await charges.getChargeState('all')).current).toBe(8);
  expect(await admin.dumpBuffer(KEY)).toEqual(before);
  expect(causes[0].message).toContain(KEY);

  await charges.topOff('ai', ann);
  expect((await charges.consumeCharge('ai', ann)).pools[0].current).toBe(9);
});

test('it reads the stored fixtures', () =>
  expectFixturesRead(redisStore(admin), (key, value) => admin.set(key, value)));

test("a pool's new algorithm takes over what was spent, and nothing else", async () => {
  const clock = manualClock();
  const sliding = system({
    clock,
    pools: [{ id: 'ai', algorithm: 'sliding-window', maxCharges: 10, window: '1m' }],
  });
  await sliding.consumeCharge('ai', { cost: 6 });
  clock.advance('90s');
  await sliding.consumeCharge('ai', { cost: 2 });
  expect((await system({ clock }).consumeCharge('ai')).pools[0]).toMatchObject({
    current: 7,
    nextRechargeAt: clock() + 3_600_000,
  });
  expect((await sliding.getChargeState('ai')).current).toBe(7);
});

test("Upstash's key-locking flag is kept where it is accepted, and tried once where it is not", async () => {
  const locking = await startRestBridge(server.port, { keyLocking: true });
  const charges = system({ redis: new Upstash(locking) });
  for (let i = 0; i < 3; i++) await charges.consumeCharge('ai');
  await locking.stop();
  expect(locking.keyLockedRuns).toBe(3);

  const plain = system({ redis: new Upstash(bridge) });
  await plain.consumeCharge('ai');
  const { requests } = bridge;
  expect((await plain.consumeCharge('ai')).pools[0].current).toBe(5);
  expect(bridge.requests - requests).toBe(1);
});

test('calls cost the commands that the docs give for Upstash', async () => {
  const locking = await startRestBridge(server.port, { keyLocking: true });
  onTestFinished(locking.stop);
  const charges = system({ redis: new Upstash(locking), pools: [ai, { ...ai, id: 'other' }] });
  await charges.consumeCharge({ ai: 1, other: 1 }, { ...ann, idempotencyKey: 'first' });
  const paid = await charges.consumeCharge({ ai: 2 }, ann);
  const measured = [];
  for (const [what, call] of Object.entries({
    'A charge': () => charges.consumeCharge('ai', ann),
    'A refusal': () => charges.consumeCharge({ ai: 10 }, ann),
    'A settlement that changes the cost': () => paid.settle(1),
    'A charge on two pools': () => charges.consumeCharge({ ai: 1, other: 1 }, ann),
    'A charge with an idempotency key': () => charges.consumeCharge('ai', { ...ann, idempotencyKey: 'job' }),
    '`settleCharge`': () => charges.settleCharge('job', 0.5, ann),
  })) {
    const { requests } = locking;
    const commands = await commandsDuring(call);
    const total = Object.values(commands).reduce((sum, count) => sum + count);
    measured.push([what, `${locking.requests - requests}`, `${total}`]);
  }
  const docs = readFileSync('docs/stores.md', 'utf8').split('### Upstash')[1].split('\n#')[0];
  const rows = [...docs.matchAll(/^\| (.+?) +\| (\d+) +\| (\d+) +\|$/gm)].map((row) => row.slice(1));
  expect(measured).toEqual(rows);
});

test('the script uses nothing that Upstash does not promise', () => {
  const code = SCRIPT.replace(/--.*/g, '');
  expect(code).not.toMatch(/cjson|struct|cmsgpack|TIME/);
  for (const [, key] of code.matchAll(/call\('\w+', ([^,)]+)/g))
    expect(key).toMatch(/^(KEYS\[|key$|unpack\((KEYS|missing))/);
});
