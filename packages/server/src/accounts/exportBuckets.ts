import { runtimeOf } from '../adapters/runtimeOf.ts';
import type { ChargeMethods } from '../system/types.ts';
import { withChargeId } from './chargeIds.ts';
import { addressOf, type BucketRow, findRows, isProcessNote } from './rows.ts';
import { storesFor } from './storeAccess.ts';

/**
 * Streams all that a system has stored: buckets, idempotency keys, alerts, journals and usage. It is no snapshot, so
 * run it while nothing is charged.
 *
 * @example
 * for await (const row of exportBuckets(charges)) file.write(`${JSON.stringify(row)}\n`);
 */
export async function* exportBuckets(
  charges: Pick<ChargeMethods<never>, 'drain'>,
): AsyncGenerator<BucketRow, void, undefined> {
  const runtime = runtimeOf(charges);
  const [store] = await storesFor(runtime, 'exportBuckets');
  for await (const page of findRows(runtime, store!, { start: '', containing: '' })) {
    const now = runtime.now();
    for (const { row } of page)
      if ((row.expiresAt ?? Infinity) > now && !isProcessNote(row))
        yield withChargeId(row, addressOf(runtime, row));
  }
}
