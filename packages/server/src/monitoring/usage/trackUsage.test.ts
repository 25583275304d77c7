import { connect, startChild, startFaultProxy, startRedis } from '@chargepool/testkit';
import { expect, onTestFinished, test, vi } from 'vitest';
import { budgets, startSpenders, sum } from '../../../test/spenders.ts';
import { ann, pools, setUp } from '../../../test/watchedSystem.ts';
import { createChargeSystem, memoryStore } from '../../index.ts';
import { trackUsage } from './index.ts';

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const NOON = Date.UTC(2030, 0, 1, 12);

function tracked(config, options) {
  const system = setUp(config);
  system.clock.set(NOON);
  const usage = trackUsage(system, options);
  onTestFinished(() => usage.stop().catch(() => {}));
  return { ...system, usage };
}

test('a report is net of settlements, which count where their charge did', async () => {
  const { consumeCharge, settleCharge, usage, clock } = tracked();
  const receipt = await consumeCharge({ ai: 8, budget: 8 }, ann);
  await consumeCharge('ai', { ...ann, cost: 5 });
  await consumeCharge('ai', { subject: 7, cost: 6, idempotencyKey: 'job' });
  await consumeCharge('ai', { subject: 7, cost: 6, idempotencyKey: 'job' });
  await usage.flush();
  clock.advance(2 * HOUR);
  await receipt.settle(2.5);
  await settleCharge('job', 9, { subject: 7 });
  await consumeCharge('ai');

  expect(await usage.report('ai', { from: new Date(NOON) })).toEqual({
    ...{ spent: 12.5, charges: 3, refusals: 1 },
    series: [
      { at: NOON, spent: 11.5, charges: 2, refusals: 1 },
      { at: NOON + HOUR, spent: 0, charges: 0, refusals: 0 },
      { at: NOON + 2 * HOUR, spent: 1, charges: 1, refusals: 0 },
    ],
    top: [
      { subject: '7', spent: 9, refusals: 0 },
      { subject: 'ann', spent: 2.5, refusals: 1 },
      { subject: '', spent: 1, refusals: 0 },
    ],
  });
  expect((await usage.report('ai', { from: NOON, to: NOON + HOUR })).spent).toBe(11.5);
  expect((await usage.report('budget')).top).toEqual([{ subject: 'ann', spent: 2.5, refusals: 0 }]);
});

test('credits, teams and unlimited plans are counted where they were paid', async () => {
  const { consumeCharge, grantCharge, usage } = tracked({
    pools: [
      { ...pools[0], overflow: 'credits' },
      { id: 'credits', algorithm: 'balance' },
      { id: 'team', per: 'team', maxCharges: Infinity, rechargeInterval: '1h' },
    ],
  });
  await grantCharge('credits', 50, ann);
  await (await consumeCharge({ ai: 30, team: 30 }, { ...ann, subjects: { team: 'red' } })).settle(14);
  const tops = await Promise.all(['ai', 'credits', 'team'].map(async (id) => (await usage.report(id)).top));
  expect(tops.flat().map(({ subject, spent }) => `${subject} ${spent}`)).toEqual([
    'ann 10',
    'ann 4',
    'red 14',
  ]);
});

test('the last hour goes by the minute, and a range is cut to the retention', async () => {
  const { consumeCharge, usage, clock } = tracked({}, { retention: '2d' });
  for (const wait of [3 * DAY, 70 * MINUTE, 5 * MINUTE]) {
    await consumeCharge('ai', ann);
    await usage.flush();
    clock.advance(wait);
  }
  const { series } = await usage.report('ai', { from: clock() - HOUR });
  expect([series.length, series.filter(({ spent }) => spent > 0)]).toMatchObject([
    61,
    [{ at: clock() - 5 * MINUTE }],
  ]);
  const all = await usage.report('ai', { from: 0, to: clock() + 900 * DAY });
  expect([all.spent, all.series.length]).toEqual([2, 49]);
  expect(await usage.report('ai', { from: 0, to: DAY })).toMatchObject({ spent: 0, series: [], top: [] });
});

test.each([
  ['ai', { from: 2, to: 1 }, 'from must not be after to'],
  ['ai', { from: NaN }, 'from must be a Date or epoch milliseconds'],
  ['ai', { to: 'yesterday' }, 'to must be'],
  ['ai', { since: 1 }, 'unknown option "since"'],
  ['nope', {}, 'Unknown pool "nope"'],
])('report(%s, %o) is refused', async (poolId, range, message) => {
  await expect(tracked().usage.report(poolId, range)).rejects.toThrow(message);
});

test('bad options are refused, and a second tracker counts nothing twice', async () => {
  const warn = vi.fn();
  const system = tracked({ warn });
  expect(() => trackUsage(system, { retention: '1m' })).toThrow(
    "retention must be a duration from '1h' to '400d'",
  );
  const second = trackUsage(system);
  await system.consumeCharge('ai', ann);
  await second.stop();
  await system.consumeCharge('ai', ann);
  expect([(await system.usage.report('ai')).charges, warn.mock.calls.length]).toEqual([1, 1]);
});

test('a flush that fails, or whose reply is lost, harms no call and counts once', async () => {
  const memory = memoryStore();
  let fault;
  const apply = (step) => {
    const isUsage = step.keys[0].includes('%usage');
    if (isUsage && fault === 'down') throw new Error('Down');
    const outcome = memory.apply(step);
    if (isUsage && fault === 'lost' && step.kind !== 'read') throw new Error('Socket closed');
    return outcome;
  };
  const { consumeCharge, usage, events } = tracked({ store: { apply } });
  for (fault of ['lost', 'lost', 'down', 'lost']) {
    expect((await consumeCharge('ai', ann)).ok).toBe(true);
    await expect(usage.flush()).rejects.toMatchObject({ code: 'CHARGE_UNAVAILABLE' });
  }
  fault = undefined;
  await Promise.all([usage.flush(), usage.flush(), consumeCharge('ai', ann), usage.flush()]);
  expect(await usage.report('ai')).toMatchObject({ spent: 5, top: [{ spent: 5 }] });
  expect(events.filter(({ type }) => type !== 'charged')).toEqual([]);
});

test('waitUntil is given one flush for many charges', async () => {
  const [work, store] = [[], memoryStore()];
  const { consumeCharge, clock } = tracked(
    { store, waitUntil: (promise) => work.push(promise) },
    { flushInterval: 1 },
  );
  await Promise.all([1, 2, 3].map(() => consumeCharge('ai', ann)));
  await Promise.all(work);
  const reader = trackUsage(createChargeSystem({ pools, store, clock }));
  expect([work.length, (await reader.report('ai')).charges]).toEqual([1, 3]);
});

test('a million subjects leave heap and store flat, and the real top spenders are found', async () => {
  const child = startChild(new URL('../../../test/usageHeap.ts', import.meta.url), ['--expose-gc']);
  onTestFinished(() => child.stop());
  const { heaps, bytes, report } = await child.ask({});
  expect(Math.max(...heaps) - heaps[0]).toBeLessThan(4e6);
  expect(bytes).toBeLessThan(4000);
  expect(report.spent).toBe(1_000_000 + 10_000 * 50);
  expect(report.top[0]).toEqual({ subject: 'whale', spent: 500_000, refusals: 0 });
  expect(report.topError.spent).toBeLessThanOrEqual(report.spent / 64);
}, 60_000);

test("four processes' usage equals their own books, though replies to their flushes are lost", async () => {
  const server = await startRedis();
  const proxy = await startFaultProxy(server.port);
  const { redis, close } = await connect('ioredis', server.port);
  onTestFinished(() => Promise.all([close(), proxy.stop(), server.stop()]));
  const pools = budgets(1500, 100_000);
  const stores = ['ioredis', 'node-redis', 'ioredis', 'node-redis'].map((client) => ({
    client,
    port: proxy.port,
  }));
  const children = await startSpenders(stores, { pools, flushInterval: 5 });
  const work = { count: 1000, costs: [1, 4, 9], subjects: 8, settles: true };
  const books = await Promise.all(children.map((child, seed) => child.ask({ ...work, seed })));
  for (const child of children) {
    let replies = 0;
    proxy.loseAtRandom((direction) => direction === 'reply' && ++replies === 2);
    await child.ask({ job: 'stopUsage' });
  }

  const report = await trackUsage(createChargeSystem({ pools, redis })).report('own');
  const spentBy = (subject) => sum(books.map(({ spent }) => spent[subject] ?? 0));
  expect(report).toMatchObject({
    spent: sum(books.flatMap(({ spent }) => Object.values(spent))),
    charges: sum(books.map(({ admitted }) => admitted)),
    refusals: sum(books.map(({ refused }) => refused)),
  });
  expect([report.top.length, report.refusals > 0]).toEqual([8, true]);
  for (const { subject, spent } of report.top) expect(spent).toBe(spentBy(subject));
}, 60_000);

test('adjacent ranges add up, wherever their boundary lies', async () => {
  const { usage, clock, consumeCharge } = tracked();
  const start = clock();
  for (let i = 0; i < 30; i++) {
    await consumeCharge('ai', { cost: 1 });
    clock.advance('7m');
  }
  for (const minutes of [30, 45, 90.5, 161, 209.9]) {
    const boundary = start + minutes * 60_000;
    const parts = [
      await usage.report('ai', { from: start, to: boundary }),
      await usage.report('ai', { from: boundary }),
    ];
    expect([parts[0].spent, parts[0].spent + parts[1].spent]).toEqual([
      Math.ceil(Math.floor(minutes) / 7),
      30,
    ]);
  }
});

test('with waitUntil, a flush comes before the platform cancels it, whatever the interval', async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const ended = vi.fn();
  const charges = createChargeSystem({
    pools: [{ id: 'a', maxCharges: 5, rechargeInterval: '1h' }],
    waitUntil: (work) => work.then(ended),
  });
  trackUsage(charges, { flushInterval: '5m' });
  await charges.consumeCharge('a');
  await vi.advanceTimersByTimeAsync(25_000);
  expect(ended).toHaveBeenCalledOnce();
});
