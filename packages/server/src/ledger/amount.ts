// Inside the library every amount is a whole number of thousandths, so that sums are exact.

/** The largest maximum, recharge amount or grant, in whole charges. */
export const MAX_AMOUNT = 1e12;

/** Debt and granted excess stop growing here, in thousandths, which keeps all arithmetic below 2^53. */
export const MAX_BALANCE = 4e15;

/** The last millisecond that a `Date` can hold. */
export const MAX_TIME = 8.64e15;

/** A cost that no bucket can hold, in thousandths. Larger costs are cut down to it. */
export const SATURATED = 9e15;

/** Rounds to the nearest thousandth, except that a positive amount never becomes 0. */
export function toThousandths(amount: number): number {
  return amount > 0 ? Math.min(SATURATED, Math.max(1, Math.round(amount * 1000))) : 0;
}
