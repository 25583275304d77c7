import { startRedis } from '@chargepool/testkit';
import fc from 'fast-check';
import { afterAll, afterEach, beforeEach, expect, test, vi } from 'vitest';
import { createChargeSystem } from '../../index.ts';
import * as ids from '../../system/charging/ids.ts';
import { Pages } from '../../system/journal/Pages.ts';
import { manualClock } from '../../testing/index.ts';
import { MARKER_KEY } from '../engine/replay.ts';
import { ValueCache } from '../engine/ValueCache.ts';

const server = await startRedis();
const { admin } = server;
afterAll(server.stop);
beforeEach(() => admin.flushall());
afterEach(() => vi.restoreAllMocks());

const pools = [
  { id: 'day', algorithm: 'calendar', period: 'day', maxCharges: 40, tiers: { low: { maxCharges: 8 } } },
  { id: 'month', algorithm: 'calendar', period: 'month', maxCharges: 60, overflow: 'credits' },
  { id: 'week', algorithm: 'calendar', period: 'week', maxCharges: 15, overflow: 'kept' },
  { id: 'tokens', maxCharges: 30, rechargeInterval: '1h' },
  { id: 'credits', algorithm: 'balance' },
  { id: 'kept', algorithm: 'balance', journal: '400d' },
];
const rarely = (...values) =>
  fc.oneof({ weight: 7, arbitrary: fc.constant(undefined) }, fc.constantFrom(...values));
const subject = fc.constantFrom('ann', 'bob');
const charge = fc.record({
  costs: fc.dictionary(fc.constantFrom('day', 'month', 'week', 'tokens'), fc.nat(9), {
    minKeys: 1,
    noNullPrototype: true,
  }),
  caller: fc.record({
    subject,
    tier: rarely('low'),
    hold: fc.constantFrom(undefined, undefined, '1h'),
    limits: rarely({ day: { timeZone: 'Asia/Tokyo' } }, { month: { anchor: Date.UTC(2024, 0, 9) } }),
  }),
  isKeyed: fc.boolean(),
});
const call = fc.oneof(
  { weight: 8, arbitrary: charge },
  { weight: 6, arbitrary: fc.record({ actual: fc.nat(12), which: fc.nat(3) }) },
  fc.record({ subject, grant: fc.constantFrom('credits', 'kept', 'day') }),
);
const burst = fc.record({
  wait: fc.constantFrom(0, 5, 5, 5, -3, 36_000_000, 86_400_000 * 9),
  server: fc.nat(1),
  calls: fc.array(call, { minLength: 1, maxLength: 6 }),
});

/** Two servers take turns. The calls of a burst share a round. */
async function play(options, bursts) {
  const clock = manualClock(Date.UTC(2026, 2, 20));
  const servers = [0, 1].map(() =>
    createChargeSystem({ ...options, pools, clock, warn: false, timeoutMs: 30_000 }),
  );
  const [open, log] = [[[], []], []];
  let [keys, id] = [0, 1e14];
  vi.spyOn(ids, 'newLeaseId').mockImplementation(() => ++id);
  vi.spyOn(ids, 'newChargeId').mockReturnValue('id');
  for (const { wait, server, calls } of bursts) {
    const [charges, receipts] = [servers[server], open[server]];
    clock.set(clock() + wait);
    const results = await Promise.all(
      calls.map(async ({ costs, caller, isKeyed, actual, which, subject, grant }) => {
        if (costs)
          return charges.consumeCharge(costs, {
            ...caller,
            idempotencyKey: isKeyed ? `${keys++}` : undefined,
          });
        if (grant) return charges.grantCharge(grant, 7, { subject });
        const [receipt] = receipts.splice(which, 1);
        return receipt?.settle(actual).then(() => receipt.pools);
      }),
    );
    receipts.unshift(...results.filter((result) => result?.settle));
    log.push(JSON.stringify(results));
  }
  return log;
}

/** A client that notes what the script did with each call: it only `read`, `swapped` all, `ran` steps itself, or `declined`. */
function watched(calls) {
  return {
    async eval(script, keys, args) {
      const reply = await admin.eval(script, keys.length, ...keys, ...args);
      const verdict = /\|!/.test(reply) ? 'declined' : /\|[+-]/.test(reply) ? 'ran' : 'swapped';
      if (script.length > 1000) calls.push(args.length === 0 ? 'read' : verdict);
      return reply;
    },
  };
}

test.each([
  ['swaps from the cache, right and wrong,', () => true, ['ran', 'swapped']],
  ['swaps after a read', (prediction) => prediction === 'fresh-read', ['read', 'swapped']],
  ["the script's own steps", () => false, ['ran']],
])('%s answer and store what the ledger does, for as long', async (_, trusts, kinds) => {
  const verdicts = [];
  vi.spyOn(ValueCache.prototype, 'trusts').mockImplementation(trusts);
  // A page is written in the background, at a time that differs between stores.
  vi.spyOn(Pages.prototype, 'check').mockReturnValue();
  await fc.assert(
    fc.asyncProperty(fc.array(burst, { minLength: 3, maxLength: 10 }), async (bursts) => {
      const expected = new Map();
      const store = {
        apply(step) {
          const { writes, outcome } = step.run(step.keys.map((key) => expected.get(key)?.value));
          for (const { key, value, expiresAt } of writes.filter(({ key }) => !MARKER_KEY.test(key)))
            expected.set(key, { value, life: expiresAt - step.now });
          return outcome;
        },
      };
      await admin.flushall();
      expect(await play({ redis: watched(verdicts) }, bursts)).toEqual(await play({ store }, bursts));
      for (const [key, { value, life }] of expected) {
        const ttl = await admin.pttl(key);
        expect([key, await admin.get(key)]).toEqual([key, value]);
        expect(life > 0 && life < Infinity ? ttl <= life && ttl > life - 20_000 : ttl === -1).toBe(true);
      }
      expect((await admin.keys('charge:{[ab]*')).length).toBe(expected.size);
    }),
    { seed: 2026, numRuns: 100, endOnFailure: true },
  );
  for (const verdict of kinds) expect(verdicts.filter((each) => each === verdict).length).toBeGreaterThan(50);
  expect(verdicts).not.toContain('declined');
});

test('a settlement is swapped in from the first, and a charge only while no other server comes between', async () => {
  const verdicts = [];
  const clock = manualClock();
  const servers = [0, 1].map(() =>
    createChargeSystem({ redis: watched(verdicts), pools, clock, timeoutMs: 30_000 }),
  );
  async function lastOfJobs(count, serverOf) {
    for (let i = 0; i < count; i++) {
      const paid = await servers[serverOf(i)].consumeCharge({ month: 2 }, { subject: 'ann', hold: '1h' });
      await paid.settle(0.1);
    }
    return verdicts.slice(-2).join();
  }
  expect(await lastOfJobs(1, () => 0)).toBe('ran,swapped');
  expect(await lastOfJobs(40, () => 0)).toBe('swapped,swapped');
  expect(await lastOfJobs(20, (i) => i % 2)).toBe('ran,swapped');
  expect((await servers[0].getChargeState('month', { subject: 'ann' })).used).toBe(6.1);
});

test("a bucket with too many holds to cache does not stop others' settlements being swapped in", async () => {
  const verdicts = [];
  const charges = createChargeSystem({
    redis: watched(verdicts),
    pools,
    clock: manualClock(),
    timeoutMs: 30_000,
  });
  const hold = (subject) => charges.consumeCharge({ day: 0.1 }, { subject, hold: '1h' });
  const open = await Promise.all(Array.from({ length: 80 }, () => hold('ann')));
  for (const receipt of open.slice(0, 20)) await receipt.settle(0);
  await (await hold('bob')).settle(0);
  expect([verdicts.slice(-22, -2), verdicts.at(-1)]).toEqual([Array(20).fill('ran'), 'swapped']);
});

test.each([
  ['an empty string', (key) => admin.set(key, '')],
  ['a list', (key) => admin.lpush(key, 'x')],
])('%s does not pass for the missing value of a swap', async (_, damage) => {
  vi.spyOn(ValueCache.prototype, 'trusts').mockReturnValue(true);
  const charges = createChargeSystem({ redis: admin, pools, warn: false, timeoutMs: 30_000 });
  await damage('charge:{ann}:day');
  const before = await admin.dumpBuffer('charge:{ann}:day');
  for (const costs of [{ day: 1 }, { tokens: 1, day: 1 }])
    expect((await charges.consumeCharge(costs, { subject: 'ann' })).code).toBe('CHARGE_UNAVAILABLE');
  expect(await admin.keys('charge:{ann}*')).toEqual(['charge:{ann}:day']);
  expect(await admin.dumpBuffer('charge:{ann}:day')).toEqual(before);
});

test('a busy server reads first, so that Redis does no arithmetic for jobs that other servers have come between', async () => {
  const calls = [];
  const servers = [0, 1].map(() =>
    createChargeSystem({ redis: watched(calls), pools, clock: manualClock(), timeoutMs: 30_000 }),
  );
  const subjects = Array.from({ length: 20 }, (_, i) => `user${i}`);
  for (let turn = 0; turn < 4; turn++) {
    calls.length = 0;
    const hold = (subject) => servers[turn % 2].consumeCharge({ month: 2 }, { subject, hold: '1h' });
    await Promise.all((await Promise.all(subjects.map(hold))).map((paid) => paid.settle(1)));
  }
  expect(calls).toEqual(['read', 'swapped', 'swapped']);
  expect((await servers[0].getChargeState('month', { subject: 'user7' })).used).toBe(4);
});

test.each([
  ["next-charge's value", 'tokens', `{"current":20,"lastUpdatedAt":${Date.UTC(2026, 2, 20)}}`, 19],
  ['a value of another kind', 'day', `1f:7000:${Date.UTC(2026, 2, 20)}`, 32],
])('the script leaves %s to the ledger, once', async (_, id, value, left) => {
  const calls = [];
  vi.spyOn(ValueCache.prototype, 'trusts').mockReturnValue(false);
  const charges = createChargeSystem({
    redis: watched(calls),
    pools,
    clock: manualClock(Date.UTC(2026, 2, 20)),
    timeoutMs: 30_000,
  });
  await admin.set(`charge:{ann}:${id}`, value);
  const charge = async () => (await charges.consumeCharge(id, { subject: 'ann' })).pools[0].current;
  expect([await charge(), await charge(), calls]).toEqual([
    left,
    left - 1,
    ['declined', 'read', 'swapped', 'ran'],
  ]);
});

test.each([1, 3])(
  'a script that writes for %i plain charges which the ledger refuses fails them',
  async (count) => {
    let isLying = false;
    const redis = {
      async eval(script, keys, args) {
        const reply = await admin.eval(script, keys.length, ...keys, ...args);
        return isLying ? reply.replace('|-', '|+') : reply;
      },
    };
    const charges = createChargeSystem({
      redis,
      pools: [{ id: 'once', maxCharges: 1, rechargeInterval: '1h' }],
      clock: manualClock(),
      warn: false,
      timeoutMs: 30_000,
    });
    const charge = async () => (await charges.consumeCharge('once', { subject: 'ann' })).code;
    const codes = () => Promise.all(Array.from({ length: count }, charge));
    expect(await charge()).toBeUndefined();
    expect(await codes()).toEqual(Array(count).fill('OUT_OF_CHARGE'));
    isLying = true;
    expect(await codes()).toEqual(Array(count).fill('CHARGE_UNAVAILABLE'));
  },
);

test.each([
  ['memory', {}],
  ['Redis', { redis: admin }],
])(
  'on %s, a refund under a higher tier repays credits, though an overrun under the lower one came first',
  async (_, options) => {
    vi.spyOn(ValueCache.prototype, 'trusts').mockReturnValue(false);
    const plan = { ...pools[1], maxCharges: 500, tiers: { pro: { maxCharges: 1000 } } };
    const charges = createChargeSystem({
      ...options,
      pools: [plan, pools[4]],
      clock: manualClock(),
      timeoutMs: 30_000,
    });
    await charges.grantCharge('credits', 100);
    for (const [caller, actual] of [
      [{}, 450],
      [{ tier: 'pro' }, 400],
    ]) {
      const job = await charges.consumeCharge({ month: 500 }, caller);
      await charges.consumeCharge({ month: 50 }, caller);
      await job.settle(actual);
    }
    expect((await charges.getAllChargeStates({ tier: 'pro' })).map(({ current }) => current)).toEqual([
      50, 100,
    ]);
  },
);
