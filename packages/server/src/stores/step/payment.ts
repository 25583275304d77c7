import { maxOf } from '../../ledger/bucket.ts';
import type { Step } from './Step.ts';
import type { Entry, Outcome } from './types.ts';

/** What a bucket paid for a charge: all that its settlement must know. */
export interface Payment {
  readonly taken: number;
  /** A grant is spent first, so it is the last part to come back. */
  readonly fromGrant: number;
  /** The bucket's time; or the holder of slots. */
  readonly at: number;
}

export function isRecord(entry: Entry): boolean {
  return entry.limits.algorithm === 'k';
}

export function hasRecord({ entries }: Step): boolean {
  return entries.length > 0 && isRecord(entries[entries.length - 1]!);
}

/** Whether a step is made once only: it carries the record of an idempotency key. */
export function isKeyed({ entries }: Step): boolean {
  return entries.at(-1)!.pool.name.startsWith('%key:');
}

/** An entry's amount after overflow. */
export function amountOf(step: Step, outcome: Outcome, index: number): number {
  return outcome.amounts ? outcome.amounts[index]! : step.entries[index]!.amount;
}

/** Whether an entry was let through unpaid: a dry run that was short, or a bucket with no limit. */
export function paysNothing(step: Step, outcome: Outcome, index: number): boolean {
  return (
    maxOf(outcome.buckets[index]!, step.entries[index]!.limits) === Infinity ||
    outcome.short?.includes(index) === true
  );
}

export function paymentOf(step: Step, outcome: Outcome, index: number): Payment | undefined {
  if (paysNothing(step, outcome, index)) return undefined;
  const { limits, chargedAt } = step.entries[index]!;
  const { spent, at } = outcome.buckets[index]!;
  const taken = amountOf(step, outcome, index);
  return {
    taken,
    fromGrant: Math.min(taken, Math.max(0, taken - spent)),
    at: limits.algorithm === 'l' ? chargedAt : at,
  };
}

/** A payment as a record holds it. */
export function paymentText(payment: Payment | undefined): string {
  return payment ? `${payment.taken}/${payment.fromGrant}/${payment.at}` : '-';
}

export function readPayment(text: string): Payment | undefined {
  const [taken, fromGrant, at] = text.split('/').map(Number) as [number, number, number];
  return text === '-' ? undefined : { taken, fromGrant, at };
}
