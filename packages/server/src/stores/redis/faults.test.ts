import { CLIENT_NAMES, connect, startFaultProxy, startRedis, startRestBridge } from '@chargepool/testkit';
import { afterAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { createChargeSystem, memoryStore } from '../../index.ts';

const server = await startRedis(['--appendonly', 'yes', '--appendfsync', 'always']);
const bridge = await startRestBridge(server.port);
const { admin } = server;
afterAll(() => Promise.all([bridge.stop(), server.stop()]));
beforeEach(() => admin.flushall());

const pools = [{ id: 'ai', maxCharges: 100, rechargeInterval: '30d' }];
const direct = createChargeSystem({ pools, redis: admin, timeoutMs: 30_000 });
const balance = async () => (await direct.getChargeState('ai')).current;
const UNAVAILABLE = { ok: false, code: 'CHARGE_UNAVAILABLE', retryAfterMs: 1000 };

/** A system behind a fault proxy, connected and with its script loaded. */
async function setUp(client, options) {
  const proxy = await startFaultProxy(client === '@upstash/redis' ? bridge.port : server.port);
  const { redis, close } = await connect(client, proxy.port);
  onTestFinished(() => Promise.all([close(), proxy.stop()]));
  const errors = [];
  const warnings = [];
  const charges = createChargeSystem({
    pools,
    redis,
    timeoutMs: 20_000,
    onEvent: (event) => event.type === 'store-error' && errors.push(event),
    warn: (message) => warnings.push(message),
    ...options,
  });
  const resumed = () =>
    expect
      .poll(async () => (await charges.consumeCharge('ai', { subject: 'probe', cost: 0.001 })).ok)
      .toBe(true);
  await resumed();
  errors.length = 0;
  return { proxy, charges, errors, warnings, resumed };
}

describe.each(CLIENT_NAMES)('through %s', (client) => {
  test('a charge, a settlement and a grant whose replies are lost each count once', async () => {
    const { proxy, charges, errors } = await setUp(client);
    const meanwhile = () => direct.consumeCharge('ai', { cost: 1 });
    const lose = async (call) => (await Promise.all([proxy.loseNextReply(meanwhile), call()]))[1];

    const receipt = await lose(() => charges.consumeCharge('ai', { cost: 60 }));
    expect([receipt.pools[0].current, await balance()]).toEqual([40, 39]);
    await lose(() => receipt.settle(50));
    expect([receipt.pools[0].current, await balance()]).toEqual([49, 48]);
    await lose(() => charges.grantCharge('ai', 7));
    expect([await balance(), errors]).toEqual([54, []]);
  });

  test('a lost reply is recognised after other calls of the same process', async () => {
    const { proxy, charges } = await setUp(client);
    let others;
    const lost = proxy.loseNextReply(async () => {
      const { chunks } = proxy;
      others = Promise.all([2, 3].map((cost) => charges.consumeCharge('ai', { cost })));
      await expect.poll(() => proxy.chunks).toBeGreaterThan(chunks);
    });
    const [first] = await Promise.all([charges.consumeCharge('ai', { cost: 10 }), lost]);
    expect([first, ...(await others)].map(({ pools }) => pools[0].current)).toEqual([90, 88, 85]);
    expect(await balance()).toBe(85);
  });

  test('a request that arrives long after its repeat does nothing', async () => {
    const { proxy, charges } = await setUp(client);
    const [deliver] = await Promise.all([
      proxy.strandNextRequest(),
      charges.consumeCharge('ai', { cost: 10 }),
    ]);
    await charges.consumeCharge('ai', { cost: 1 });
    await deliver();
    expect(await balance()).toBe(89);
  });

  test('when Redis freezes, calls are refused, then fail fast, and what lands late is taken back', async () => {
    const { proxy, charges, errors, warnings, resumed } = await setUp(client, { timeoutMs: 300 });
    await direct.consumeCharge('ai', { cost: 50 });
    proxy.freeze();
    const grant = expect(charges.grantCharge('ai', 7)).rejects.toThrow(
      'The service is unavailable. Try again in 1s.',
    );
    expect(await Promise.all([1, 2, 3].map((cost) => charges.consumeCharge('ai', { cost })))).toEqual(
      Array(3).fill(UNAVAILABLE),
    );
    await grant;
    expect(errors[0].cause.message).toMatch(/within 300 ms/);

    const flood = await Promise.all(Array.from({ length: 5000 }, () => charges.consumeCharge('ai')));
    expect(flood).toEqual(Array(5000).fill(UNAVAILABLE));
    expect(errors.filter(({ cause }) => /not sent/.test(cause.message)).length).toBeGreaterThanOrEqual(4999);
    expect(warnings).toHaveLength(1);

    const stored = await admin.get('charge:ai');
    const writes = async () =>
      Number(/rdb_changes_since_last_save:(\d+)/.exec(await admin.info('persistence'))[1]);
    const before = await writes();
    proxy.heal();
    // Two writes for the late batch, and two for taking it back.
    await expect.poll(writes).toBeGreaterThanOrEqual(before + 4);
    await expect.poll(() => admin.get('charge:ai')).toBe(stored);
    await resumed();
  });

  test('a charge that ran just before a long cut is refunded, and a refund made during it still lands', async () => {
    const { proxy, charges, errors, resumed } = await setUp(client, { timeoutMs: 300 });
    const receipt = await charges.consumeCharge('ai', { cost: 20 });
    const lost = proxy.loseNextReply(async () => proxy.cut());
    expect(await charges.consumeCharge('ai', { cost: 5 })).toEqual(UNAVAILABLE);
    await lost;
    await expect(receipt.refund()).resolves.toBeUndefined();
    expect(errors.map(({ operation }) => operation)).toEqual(['charge', 'settle']);
    expect(await balance()).toBe(75);
    proxy.heal();
    await expect.poll(balance).toBe(100);
    await resumed();
  });

  test.each([
    ['OOM', () => admin.config('SET', 'maxmemory', '1'), () => admin.config('SET', 'maxmemory', '0')],
    ['READONLY', () => admin.replicaof('127.0.0.1', bridge.port), () => admin.replicaof('NO', 'ONE')],
  ])('%s refuses charges, changes nothing and still reads', async (code, breakIt, mend) => {
    const { charges, errors } = await setUp(client);
    await breakIt();
    const [result, state] = [await charges.consumeCharge('ai'), await charges.getChargeState('ai')];
    await mend();
    expect([result, state.current]).toEqual([UNAVAILABLE, 100]);
    expect(errors[0].cause.message).toContain(code);
    expect((await charges.consumeCharge('ai')).pools[0].current).toBe(99);
  });

  test('service resumes after a restart, with the balance it had', async () => {
    const { charges, resumed } = await setUp(client, { timeoutMs: 300 });
    await charges.consumeCharge('ai', { cost: 30 });
    await server.crash();
    const during = await charges.consumeCharge('ai');
    await server.revive();
    expect(during).toEqual(UNAVAILABLE);
    await resumed();
    await expect.poll(balance).toBe(70);
  });
});

test.each(['502', '502-after', '401'])(
  'a %s from the REST endpoint refuses, tells only the owner, and costs nothing',
  async (fault) => {
    const { charges, errors, resumed } = await setUp('@upstash/redis');
    bridge.fault = fault;
    const result = await charges.consumeCharge('ai', { cost: 9 });
    const during = await balance();
    bridge.fault = undefined;
    expect(result).toEqual(UNAVAILABLE);
    expect(errors[0].cause.message).toMatch(fault === '401' ? /Unauthorized/ : /502/);
    expect(during).toBe(fault === '502-after' ? 91 : 100);
    await resumed();
    await expect.poll(balance).toBe(100);
  },
);

test('a refund that met a 502 is sent again', async () => {
  const { charges } = await setUp('@upstash/redis');
  const receipt = await charges.consumeCharge('ai', { cost: 9 });
  bridge.fault = '502';
  await receipt.refund();
  bridge.fault = undefined;
  await expect.poll(balance).toBe(100);
});

test("'allow' lets calls through, and a fallback store keeps limiting and settles its own charges", async () => {
  const allowing = await setUp('ioredis', { timeoutMs: 200, onStoreError: 'allow' });
  const falling = await setUp('ioredis', { timeoutMs: 200, onStoreError: memoryStore() });
  allowing.proxy.cut();
  falling.proxy.cut();
  expect((await allowing.charges.consumeCharge('ai', { cost: 100 })).ok).toBe(true);

  const receipt = await falling.charges.consumeCharge('ai', { cost: 100 });
  expect((await falling.charges.consumeCharge('ai')).code).toBe('OUT_OF_CHARGE');
  await receipt.settle(60);
  expect((await falling.charges.getChargeState('ai')).current).toBe(40);
  await expect(falling.charges.grantCharge('ai', 5)).rejects.toThrow('unavailable');
});
