import { DELIVERED, LEASE } from '../sharedSymbols.ts';
import { newChargeId } from '../system/charging/ids.ts';
import type { ChargeReceipt } from '../system/types.ts';

const nothing = async () => {};

/** Whether `settle` was called with a bad amount. The work is done then, and its failure earns no refund. */
export function wasDelivered(receipt: ChargeReceipt): boolean {
  return DELIVERED in receipt;
}

/** The shortest lease of a receipt's slots; undefined if it took none. */
export function leaseOf(receipt: ChargeReceipt): number | undefined {
  return (receipt as { [LEASE]?: number })[LEASE];
}

/** The receipt of a call that `skip` let through, so that handlers can settle without asking. */
export function skippedReceipt(): ChargeReceipt {
  return {
    ok: true,
    chargeId: newChargeId(),
    pools: [],
    settle: nothing,
    refund: nothing,
    release: nothing,
    renew: nothing,
  };
}
