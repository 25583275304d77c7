import type { Sent } from '../operations.ts';
import type { Payment } from '../types.ts';
import { decodeNumbers, encodeNumbers, lotsOfNumbers, numbersOfLots } from './numbers.ts';

/**
 * A payment in the record of an idempotency key: `<taken>/<fromGrant>/<holder or bucketTime>`, or `-` for none. Where they
 * are needed there follow `/<overrunId>/0`, `^<expiring lots>`, `+<toppedOffAt>` and `#<id>/<until>/<amount>/<unsettled>`.
 */
export function encodePayment(payment: Payment | undefined): string {
  if (payment === undefined) return '-';
  const { taken, fromGrant, holder, bucketTime, overrunId, expiring, toppedOffAt, hold } = payment;
  let text = `${taken}/${fromGrant}/${holder ?? bucketTime}`;
  if (overrunId + toppedOffAt + expiring.length > 0) text += `/${overrunId}/0`;
  if (expiring.length > 0) text += `^${encodeNumbers(numbersOfLots(expiring))}`;
  if (toppedOffAt > 0) text += `+${toppedOffAt}`;
  return hold ? `${text}#${hold.id}/${hold.until}/${hold.amount}/${hold.unsettled}` : text;
}

export function decodePayment(text: string, hasSlots: boolean): Payment | undefined {
  if (text === '-') return undefined;
  const [paid = [], held = []] = text.split('#').map((part) => decodeNumbers(part));
  const [taken = 0, fromGrant = 0, third = 0, overrunId = 0, paidHoldUntil = 0, ...rest] = paid;
  const [id, until = 0, amount = 0, unsettled = 0] = held;
  return {
    taken,
    fromGrant,
    expiring: lotsOfNumbers(rest),
    overrunId,
    bucketTime: hasSlots ? 0 : third,
    toppedOffAt: rest.length % 2 === 1 ? rest.at(-1)! : 0,
    holder: hasSlots ? third : undefined,
    hold: id === undefined ? undefined : { id, until, amount, unsettled },
    paidHold: paidHoldUntil > 0 ? { amount: taken, until: paidHoldUntil } : undefined,
  };
}

/** `<amount>:<expiring lots>` */
export function encodeSent({ amount, expiring }: Sent): string {
  return `${amount}:${encodeNumbers(numbersOfLots(expiring))}`;
}

export function decodeSent(text: string): Sent {
  const [amount, lots = ''] = text.split(':');
  return { amount: Number(amount), expiring: lotsOfNumbers(decodeNumbers(lots)) };
}

/** A record's text once its charge is settled, and its holds are of no more use. */
export function withoutHolds(text: string): string {
  return text.replace(/#[\d/]*/g, '');
}
