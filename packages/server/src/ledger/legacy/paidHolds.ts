import { addToLot, type Lot, unexpiredAt } from '../lots.ts';
import type { Effect } from '../types.ts';

// In format 3, a hold paid at once, like any charge. Its bucket listed it in `paidHolds`, only to show it as held until its
// time was up. The record of its idempotency key gives that time, which `decodePayment` reads into `paidHold`.

/** Takes such a hold off its bucket's list, when it is settled. */
export function endPaidHold(effect: Effect, now: number, paidHold: Lot): void {
  const { bucket } = effect;
  if (bucket.paidHolds === undefined) return;
  bucket.paidHolds = unexpiredAt(addToLot(bucket.paidHolds, -paidHold.amount, paidHold.until), now);
  effect.isWritten = true;
}
