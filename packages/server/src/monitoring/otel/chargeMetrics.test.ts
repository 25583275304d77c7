import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { expect, test } from 'vitest';
import { createChargeSystem, memoryStore } from '../../index.ts';
import { chargeMetrics } from './index.ts';

class Reader extends MetricReader {
  async onForceFlush() {}
  async onShutdown() {}
}

test('refusals are counted by reason, and credits by what a settlement left of them', async () => {
  const reader = new Reader();
  const { consumeCharge, grantCharge } = createChargeSystem({
    pools: [
      { id: 'ai', maxCharges: 1, rechargeInterval: '1d', overflow: 'credits' },
      { id: 'credits', algorithm: 'balance' },
    ],
    onEvent: chargeMetrics(new MeterProvider({ readers: [reader] }).getMeter('test')),
  });
  await consumeCharge('credits', { subject: 'ann' });
  await grantCharge('credits', 10, { subject: 'ann' });
  await (await consumeCharge('ai', { subject: 'ann' })).settle(3);
  await (await consumeCharge('ai', { subject: 'ann', cost: 5 })).refund();
  const { metrics } = (await reader.collect()).resourceMetrics.scopeMetrics[0];
  const points = (name) => metrics.find(({ descriptor }) => descriptor.name === name).dataPoints;
  expect(points('chargepool.refusals')).toMatchObject([
    { attributes: { pool: 'credits', reason: 'no-credit' }, value: 1 },
  ]);
  expect(points('chargepool.spent').map(({ value }) => value)).toEqual([1, 2]);
});

test('charges, refusals, store errors and latency are recorded by pool, never by subject', async () => {
  const reader = new Reader();
  const { consumeCharge } = createChargeSystem({
    pools: [
      { id: 'ai', maxCharges: 10, rechargeInterval: '1d' },
      { id: 'trial', maxCharges: 1, rechargeInterval: '1d', dryRun: true },
    ],
    store: memoryStore({ maxBuckets: 1 }),
    warn: false,
    onEvent: chargeMetrics(new MeterProvider({ readers: [reader] }).getMeter('test')),
  });
  await (await consumeCharge({ ai: 8, trial: 2 }, { subject: 'ann' })).settle(6);
  await consumeCharge('ai', { subject: 'ann', cost: 5 });
  await consumeCharge('ai', { subject: 'bob' });

  const { metrics } = (await reader.collect()).resourceMetrics.scopeMetrics[0];
  const points = ({ descriptor, dataPoints }) => [
    descriptor.name,
    dataPoints.map(({ attributes, value }) => [attributes, value.count ?? value]),
  ];
  expect(Object.fromEntries(metrics.map(points))).toEqual({
    'chargepool.charges': [[{ pool: 'ai' }, 1]],
    'chargepool.spent': [[{ pool: 'ai' }, 6]],
    'chargepool.refusals': [
      [{ pool: 'trial', code: 'COST_TOO_HIGH', dry_run: true }, 1],
      [{ pool: 'ai', code: 'OUT_OF_CHARGE', dry_run: false }, 1],
      [{ pool: 'ai', code: 'CHARGE_UNAVAILABLE', dry_run: false }, 1],
    ],
    'chargepool.store.errors': [[{ pool: 'ai', operation: 'charge' }, 1]],
    'chargepool.store.duration': [[{}, 4]],
  });
});
