import type { ChargeReceipt } from '../system/types.ts';

/** The receipt of a call that `skip` let through, so that handlers can settle without asking. */
export function skippedReceipt(): ChargeReceipt {
  return { ok: true, pools: [], settle: async () => {}, refund: async () => {} };
}
