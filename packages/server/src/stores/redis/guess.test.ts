import { startRedis } from '@chargepool/testkit';
import fc from 'fast-check';
import { afterAll, afterEach, beforeEach, expect, test, vi } from 'vitest';
import { createChargeSystem } from '../../index.ts';
import * as ids from '../../system/charging/ids.ts';
import { Pages } from '../../system/journal/Pages.ts';
import { manualClock } from '../../testing/index.ts';
import { Guesses } from '../queues/Guesses.ts';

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

/** Two servers take turns. The calls of a burst share a batch. */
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

/** A client that notes the script's verdict on each step: 1 for a right guess. */
function watched(verdicts) {
  return {
    async eval(script, keys, args) {
      const reply = await admin.eval(script, keys.length, ...keys, ...args);
      verdicts.push(...(reply.split('|')[1] ?? ''));
      return reply;
    },
  };
}

test.each([
  ['right guesses and wrong ones', true, '01'],
  ["the script's short way for plans and its long way", false, '0'],
])('%s answer and store what the ledger does, for as long', async (_, isGuessing, kinds) => {
  const verdicts = [];
  vi.spyOn(Guesses.prototype, 'trusts').mockReturnValue(isGuessing);
  // A page is written in the background, at a time that differs between stores.
  vi.spyOn(Pages.prototype, 'check').mockReturnValue();
  await fc.assert(
    fc.asyncProperty(fc.array(burst, { minLength: 3, maxLength: 10 }), async (bursts) => {
      const expected = new Map();
      const store = {
        apply(step) {
          const { writes, outcome } = step.run(step.keys.map((key) => expected.get(key)?.value));
          for (const { key, value, expiresAt } of writes)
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
  for (const verdict of kinds)
    expect(verdicts.filter((each) => each === verdict).length).toBeGreaterThan(200);
});

test('a settlement is guessed from the first, and a charge only while no other server comes between', async () => {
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
    return verdicts.slice(-2).join('');
  }
  expect(await lastOfJobs(1, () => 0)).toBe('01');
  expect(await lastOfJobs(40, () => 0)).toBe('11');
  expect(await lastOfJobs(20, (i) => i % 2)).toBe('01');
  expect((await servers[0].getChargeState('month', { subject: 'ann' })).used).toBe(6.1);
});

test("a bucket with too many holds to guess does not stop others' settlements being guessed", async () => {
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
  expect(verdicts.slice(-22).join('')).toBe(`${'0'.repeat(21)}1`);
});

test.each([
  ['an empty string', (key) => admin.set(key, '')],
  ['a list', (key) => admin.lpush(key, 'x')],
])('%s does not pass for the missing value of a guess', async (_, damage) => {
  vi.spyOn(Guesses.prototype, 'trusts').mockReturnValue(true);
  const charges = createChargeSystem({ redis: admin, pools, warn: false, timeoutMs: 30_000 });
  await damage('charge:{ann}:day');
  const before = await admin.dumpBuffer('charge:{ann}:day');
  for (const costs of [{ day: 1 }, { tokens: 1, day: 1 }])
    expect((await charges.consumeCharge(costs, { subject: 'ann' })).code).toBe('CHARGE_UNAVAILABLE');
  expect(await admin.keys('charge:{ann}*')).toEqual(['charge:{ann}:day']);
  expect(await admin.dumpBuffer('charge:{ann}:day')).toEqual(before);
});

test('a script that stores another value than the ledger would fails the call', async () => {
  const causes = [];
  const redis = {
    eval: async (script, keys, args) =>
      (await admin.eval(script, keys.length, ...keys, ...args)).replace('2c:1000:', '2c:999:'),
  };
  const onEvent = ({ cause }) => cause && causes.push(cause.message);
  const charges = createChargeSystem({ redis, pools, onEvent, warn: false, timeoutMs: 30_000 });
  expect((await charges.consumeCharge('day', { subject: 'ann' })).code).toBe('CHARGE_UNAVAILABLE');
  expect(causes[0]).toContain('another value than expected under charge:{ann}:day');
});

test.each([1, 3])(
  'a script that writes for %i plain charges which the ledger refuses fails them',
  async (count) => {
    let isLying = false;
    const redis = {
      async eval(script, keys, args) {
        const reply = await admin.eval(script, keys.length, ...keys, ...args);
        return isLying ? `${reply}*` : reply;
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
