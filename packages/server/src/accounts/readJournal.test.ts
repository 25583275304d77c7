import { startRedis } from '@chargepool/testkit';
import { afterAll, describe, expect, test } from 'vitest';
import { mapStore } from '../../test/mapStore.ts';
import { createChargeSystem, memoryStore, redisStore } from '../index.ts';
import { STEP } from '../sharedSymbols.ts';
import { manualClock } from '../testing/index.ts';
import { readJournal } from './index.ts';

const server = await startRedis();
afterAll(() => server.stop());

const DAY = 86_400_000;
const ann = { subject: 'ann' };
const credits = { id: 'credits', algorithm: 'balance', journal: '30d' };
const plan = [
  { id: 'a', algorithm: 'calendar', period: 'day', maxCharges: 100, overflow: 'credits' },
  credits,
];
const underPrefix = (inner) => ({
  apply: (step) => inner.apply({ ...step, keys: step.keys.map((key) => `t:${key}`) }),
});

function setUp(pools, store) {
  const [clock, keyPrefix] = [manualClock(), `${crypto.randomUUID()}:`];
  const heard = { events: [], audits: [], work: [] };
  const deploy = (some) =>
    createChargeSystem({
      ...{ pools: some, clock, store, keyPrefix, timeoutMs: 30_000, warn: false },
      onEvent: (event) => heard.events.push(event),
      onAudit: (event) => heard.audits.push(event),
      waitUntil: (promise) => heard.work.push(promise),
    });
  const charges = deploy(pools);
  const read = (page) => readJournal(charges, 'credits', ann, page);
  const all = async () => (await read({ limit: 1000 })).lines.toReversed();
  const brief = async () =>
    (await all()).map(({ type, amount, balance }) => `${type} ${amount} = ${balance}`);
  return {
    ...charges,
    ...heard,
    charges,
    clock,
    deploy,
    read,
    all,
    brief,
    idle: () => Promise.all(heard.work),
  };
}

describe.each([
  ['as text', () => mapStore()],
  ['in memory', () => memoryStore()],
  ['on Redis', () => redisStore(server.admin)],
  ["on Redis, under a wrapper's keys", () => underPrefix(redisStore(server.admin))],
])('%s', (_, makeStore) => {
  test('each kind of change has its line, with who made it and why', async () => {
    const { grantCharge, revokeCharge, consumeCharge, settleCharge, topOff, all, clock, events, audits } =
      setUp(plan, makeStore());
    const [at, note] = [clock(), 'Résumé of "a;b,c|d" $1 #2 ^3 =4 %20 \ud800 🙂'];
    await grantCharge('credits', 200, { ...ann, note: 'Sorry', actor: 'support-7', expiresAt: at + DAY });
    const plain = await consumeCharge({ a: 130 }, { ...ann, note });
    await plain.settle(120);
    const held = await consumeCharge({ a: 150 }, { ...ann, note, hold: '1h', idempotencyKey: 'job 1' });
    await settleCharge('job 1', 40.5, ann);
    clock.advance(2 * DAY);
    for (const _ of [1, 2]) await revokeCharge('credits', 5, { ...ann, idempotencyKey: 'dispute' });
    await topOff('credits', { ...ann, actor: 'root' });
    const [later, { chargeId }] = [clock(), plain];
    expect(await all()).toEqual(
      [
        {
          at,
          type: 'grant',
          amount: 200,
          balance: 200,
          note: 'Sorry',
          actor: 'support-7',
          expiresAt: at + DAY,
        },
        { at, type: 'charge', amount: -30, balance: 170, chargeId, note },
        { at, type: 'settlement', amount: 10, balance: 180, chargeId, note },
        {
          at,
          type: 'charge',
          amount: -40.5,
          balance: 139.5,
          chargeId: held.chargeId,
          idempotencyKey: 'job 1',
          note,
        },
        { at: at + DAY, type: 'expiry', amount: -139.5, balance: 0 },
        { at: later, type: 'revoke', amount: -5, balance: -5, idempotencyKey: 'dispute' },
        { at: later, type: 'topOff', amount: 5, balance: 0, actor: 'root' },
      ].map((line, i) => ({ sequence: i + 1, ...line })),
    );
    expect([events.map((event) => event.note), audits[0]]).toMatchObject([
      Array(4).fill(note),
      { note: 'Sorry', actor: 'support-7' },
    ]);
  });

  test.each(['a', 'credits'])(
    'a hold on %s that runs out has its line at that time, before anything is written',
    async (id) => {
      const { grantCharge, consumeCharge, all, clock } = setUp(plan, makeStore());
      const at = clock();
      await consumeCharge({ a: 100 }, ann);
      await grantCharge('credits', 200, { ...ann, expiresAt: at + 1000 });
      const job = await consumeCharge({ [id]: 50 }, { ...ann, hold: 2000, unsettled: 3, note: 'Crashed' });
      clock.advance(5000);
      const shown = await all();
      expect(shown.slice(1)).toEqual([
        { sequence: 2, at: at + 1000, type: 'expiry', amount: -150, balance: 50 },
        {
          sequence: 3,
          at: at + 2000,
          type: 'charge',
          amount: -3,
          balance: 47,
          chargeId: job.chargeId,
          note: 'Crashed',
        },
        { sequence: 4, at: at + 2000, type: 'expiry', amount: -47, balance: 0 },
      ]);
      await grantCharge('credits', 10, ann);
      await job.settle(7);
      expect(await all()).toMatchObject([
        ...shown,
        { type: 'grant' },
        { type: 'settlement', amount: -4, balance: 6 },
      ]);
    },
  );

  test('a charge that first costs credits when it is settled has a charge line, and a refused one has none', async () => {
    const { grantCharge, consumeCharge, brief } = setUp(plan, makeStore());
    await grantCharge('credits', 50, ann);
    await consumeCharge({ a: 500 }, ann);
    await (await consumeCharge({ a: 10 }, ann)).settle(120);
    expect(await brief()).toEqual(['grant 50 = 50', 'charge -20 = 30']);
  });

  test('what a process without the journal has changed is an opening line', async () => {
    const { grantCharge, deploy, brief, all, clock } = setUp([credits], makeStore());
    const other = deploy([{ ...credits, journal: undefined }]);
    await other.grantCharge('credits', 500, ann);
    const first = await all();
    clock.advance(DAY);
    await other.consumeCharge({ credits: 120 }, ann);
    await grantCharge('credits', 1, ann);
    expect([await brief(), (await all())[0]]).toEqual([
      ['opening 500 = 500', 'opening -120 = 380', 'grant 1 = 381'],
      first[0],
    ]);
  });

  test('pages follow each other with no gap, however many calls ran at once', async () => {
    const { grantCharge, consumeCharge, read, idle } = setUp([credits], makeStore());
    await grantCharge('credits', 1000, ann);
    await Promise.all(Array.from({ length: 299 }, () => consumeCharge('credits', ann)));
    await idle();
    const pages = [await read()];
    while (pages.at(-1).next) pages.push(await read({ limit: 50, before: pages.at(-1).next }));
    expect([
      pages.length,
      pages.flatMap(({ lines }) => lines.map(({ sequence, balance }) => [sequence, balance])),
    ]).toEqual([6, Array.from({ length: 300 }, (_, i) => [300 - i, 701 + i])]);
  });

  test('lines go with their retention, and the sequence goes on', async () => {
    const { grantCharge, read, clock, idle } = setUp([credits], makeStore());
    for (let i = 0; i < 70; i++, clock.advance(DAY)) await grantCharge('credits', 1, ann).then(idle);
    const { lines, next } = await read();
    expect([lines.length, lines[0].sequence, next]).toEqual([29, 70, undefined]);
    clock.advance(100 * DAY);
    await grantCharge('credits', 1, ann);
    expect((await read()).lines).toMatchObject([{ sequence: 71, amount: 1, balance: 71 }]);
  });
});

test('a charge reads the same few lines whatever the length of the journal, and a page takes two trips', async () => {
  const inner = mapStore();
  const trips = [];
  const { grantCharge, consumeCharge, read, idle } = setUp([credits], {
    apply(step) {
      trips.push(step.keys.reduce((bytes, key) => bytes + (inner.values.get(key)?.length ?? 0), 0));
      return inner.apply(step);
    },
  });
  await grantCharge('credits', 1e6, ann);
  for (let i = 0; i < 3000; i++) await consumeCharge('credits', ann).then(() => i % 16 === 14 && idle());
  await idle();
  expect(Math.max(...trips.splice(0))).toBeLessThan(1300);
  expect([(await read({ before: 1000 })).lines.length, trips.length]).toEqual([50, 2]);
});

test('no line is lost while pages cannot be written, or cannot be trimmed', async () => {
  const inner = mapStore();
  let fails = (step) => step.keys.some((key) => /journal:credits:\d/.test(key)) && step.kind !== 'read';
  const { grantCharge, all, idle } = setUp([credits], {
    apply: (step) => (fails(step) ? Promise.reject(new Error('down')) : inner.apply(step)),
  });
  for (const next of [(step) => step[STEP].step.entries[0]?.op.type === 'trim', () => false, () => false]) {
    for (let i = 0; i < 40; i++) await grantCharge('credits', 1, ann).then(idle);
    expect(
      (await all()).every(({ sequence, balance }, i) => sequence === i + 1 && balance === sequence),
    ).toBe(true);
    fails = next;
  }
  expect((await all()).length).toBe(120);
});

test('everything that is past its retention leaves the store', async () => {
  const store = mapStore();
  const { grantCharge, consumeCharge, clock, idle } = setUp([credits], store);
  for (let i = 0; i < 20; i++) await grantCharge('credits', 1, { ...ann, note: 'secret' }).then(idle);
  clock.advance(31 * DAY);
  await consumeCharge({ credits: 20 }, ann).then(idle);
  const live = () => [...store.values].filter(([key]) => (store.expiries.get(key) ?? Infinity) > clock());
  expect(live().join()).not.toContain('secret');
  clock.advance(31 * DAY);
  expect(live()).toEqual([]);
});

test.each([
  [({ charges }) => readJournal(charges, 'a', ann), 'Pool "a" keeps no journal'],
  [({ read }) => read({ limit: 0 }), 'readJournal: limit must be a whole number from 1 to 1000, not 0.'],
  [({ read }) => read({ before: '7' }), 'readJournal: before must be the next of an earlier page, not "7".'],
  [
    ({ consumeCharge }) => consumeCharge('a', { ...ann, note: 'x'.repeat(201) }),
    'note must be text of up to 200',
  ],
  [({ topOff }) => topOff('a', { ...ann, actor: 7 }), 'actor must be text of up to 200 characters, not 7.'],
  [
    async ({ deploy }) => deploy([{ ...plan[0], journal: '1d' }, credits]),
    'journal applies only to a balance',
  ],
  [async ({ deploy }) => deploy([{ ...credits, journal: true }]), 'journal must be a duration'],
])('bad input is refused by name (%#)', (call, message) =>
  expect(call(setUp(plan, mapStore()))).rejects.toThrow(message),
);
