import type { Payment } from '../types.ts';
import { decodeNumbers, encodeNumbers, lotsOfNumbers, numbersOfLots } from './numbers.ts';

/** Comes before a payment's expiring credits, and nowhere else in a record. */
export const EXPIRING_MARK = '^';

/**
 * `<taken>/<fromGrant>/<ticket>`, then `/<overrunId>/<heldUntil>` and `^<lots>` where they are needed; `-` for none.
 * The second release reads the first three, and passes over the rest.
 */
export function encodePayment(payment: Payment | undefined): string {
  if (payment === undefined) return '-';
  const { taken, fromGrant, ticket, overrunId, heldUntil, expiring } = payment;
  const head = `${taken}/${fromGrant}/${ticket}`;
  if (expiring.length > 0)
    return `${head}/${overrunId}/${heldUntil}${EXPIRING_MARK}${encodeNumbers(numbersOfLots(expiring))}`;
  return overrunId + heldUntil > 0 ? `${head}/${overrunId}/${heldUntil}` : head;
}

export function decodePayment(text: string): Payment | undefined {
  if (text === '-') return undefined;
  const [taken = 0, fromGrant = 0, ticket = 0, overrunId = 0, heldUntil = 0, ...lots] = decodeNumbers(text);
  return { taken, fromGrant, ticket, overrunId, heldUntil, expiring: lotsOfNumbers(lots) };
}
