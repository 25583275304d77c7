import { startPostgres, startRedis } from '@chargepool/testkit';
import { afterAll, expect, test } from 'vitest';
import { startSpenders } from '../../../test/spenders.ts';
import { createChargeSystem } from '../../index.ts';

const [redis, postgres] = await Promise.all([startRedis(), startPostgres()]);
afterAll(() => Promise.all([redis.stop(), postgres.stop()]));
const onRedis = { client: 'ioredis', port: redis.port };

test.each([onRedis, { postgres: postgres.url }])(
  'four processes deliver one webhook, charge and settle one job, and deliver one dispute, each once (%#)',
  async (store) => {
    const children = await startSpenders(Array(4).fill(store), {
      pools: [{ id: 'credits', algorithm: 'balance', alertBelow: [50] }],
      hasAlerts: true,
    });
    const all = async (method, ...args) =>
      (await Promise.all(children.map((child) => child.ask({ job: 'call', method, args })))).map(
        ({ result }) => result,
      );
    const ann = { subject: 'ann' };
    await all('grantCharge', 'credits', 500, { ...ann, idempotencyKey: 'event' });
    const charged = await all('consumeCharge', { credits: 400 }, { ...ann, idempotencyKey: 'job' });
    expect(charged.map(({ replayed }) => replayed).sort()).toEqual([false, true, true, true]);
    expect((await all('settleCharge', 'job', { credits: 130 }, ann)).sort()).toEqual([
      ...Array(3).fill('already-settled'),
      'settled',
    ]);
    expect((await all('getChargeState', 'credits', ann))[0].current).toBe(370);
    await all('revokeCharge', 'credits', 300, { ...ann, idempotencyKey: 'dispute' });
    await all('consumeCharge', { credits: 10 }, ann);
    const heard = await Promise.all(children.map((child) => child.ask({ job: 'alerts' })));
    expect([
      (await all('getChargeState', 'credits', ann))[0].current,
      heard.flatMap(({ alerts }) => alerts).length,
    ]).toEqual([30, 1]);
  },
);

test('a holder keeps its slot by renewing it, and frees it by being killed', async () => {
  const pools = [{ id: 'running', algorithm: 'concurrency', maxCharges: 1, lease: 900 }];
  const [holder] = await startSpenders([onRedis], { pools });
  const { waitForCharge } = createChargeSystem({ pools, redis: redis.admin, timeoutMs: 30_000 });
  await holder.ask({ job: 'hold' });
  expect((await waitForCharge('running', { timeout: 3 * 900 })).reason).toBe('busy');
  await holder.stop();
  expect((await waitForCharge('running', { timeout: 20_000 })).ok).toBe(true);
});
