import { SATURATED } from '../../../ledger/amount.ts';

/** Thousandths for each of a price table's pools. The default pool comes first. */
export type Amounts = readonly number[];

/** `total += times × amounts`, stopping at a cost that no bucket can hold. */
export function addTo(total: number[], amounts: Amounts, times = 1): void {
  for (let i = 0; i < total.length; i++) total[i] = Math.min(SATURATED, total[i]! + times * amounts[i]!);
}

/** Raises each of `total` to at least its counterpart. */
export function raiseTo(total: number[], amounts: Amounts): void {
  for (let i = 0; i < total.length; i++) total[i] = Math.max(total[i]!, amounts[i]!);
}

export function isZero(amounts: Amounts): boolean {
  return amounts.every((amount) => amount === 0);
}
