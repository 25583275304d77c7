import { type Meter, metrics } from '@opentelemetry/api';
import type { ChargeEvent } from '../../system/types.ts';

/**
 * An `onEvent` listener that records OpenTelemetry metrics by pool. A subject is never an attribute.
 * Without a `meter` it uses the global provider, which must be registered first.
 *
 * @example
 * createChargeSystem({ pools, onEvent: chargeMetrics() });
 */
export function chargeMetrics(meter: Meter = metrics.getMeter('chargepool')): (event: ChargeEvent) => void {
  const charges = meter.createCounter('chargepool.charges', { description: 'Charges that went through' });
  const spent = meter.createUpDownCounter('chargepool.spent', {
    description: 'Cost charged, net of settlements',
  });
  const refusals = meter.createCounter('chargepool.refusals', { description: 'Charges that were refused' });
  const storeErrors = meter.createCounter('chargepool.store.errors', {
    description: 'Calls that the store failed',
  });
  const storeDuration = meter.createHistogram('chargepool.store.duration', {
    description: 'How long the store took to answer or fail',
    unit: 's',
    advice: {
      explicitBucketBoundaries: [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5],
    },
  });

  return (event) => {
    if (event.storeMs !== undefined) storeDuration.record(event.storeMs / 1000);
    if (event.type === 'store-error') {
      for (const pool of event.poolIds) storeErrors.add(1, { pool, operation: event.operation });
    } else if (event.type === 'refused') {
      const { error, dryRun } = event;
      const pools = 'poolId' in error ? [error.poolId] : Object.keys(event.costs);
      const reason = 'reason' in error && { reason: error.reason };
      for (const pool of pools) refusals.add(1, { pool, code: error.code, dry_run: dryRun, ...reason });
    } else {
      // A settlement may reach a balance that its charge did not.
      for (const pool of Object.keys({ ...event.costs, ...(event.type === 'settled' && event.actual) })) {
        const cost = event.costs[pool] ?? 0;
        if (event.type === 'charged') charges.add(1, { pool });
        spent.add(event.type === 'charged' ? cost : (event.actual[pool] ?? 0) - cost, { pool });
      }
    }
  };
}
