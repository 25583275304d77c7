import { isRecord, type Payment, paymentOf } from './payment.ts';
import { Step } from './Step.ts';
import type { Entry, Outcome, StoredPool } from './types.ts';

/** The entries that bring a charge to its `actual` amounts and free its slots. Buckets that would not change are left out. */
export function settlement<P extends StoredPool>(
  charged: readonly Entry<P>[],
  payments: readonly (Payment | undefined)[],
  actual: readonly number[],
): Entry<P>[] {
  const entries = charged.map(({ pool, subject, limits, overflow }) => ({
    pool,
    subject,
    limits,
    overflow,
    amount: 0,
    credit: 0,
    chargedAt: 0,
  }));
  const balanceOf = (id: string | undefined) => entries.find(({ pool }) => pool.id === id);
  entries.forEach((entry, i) => {
    const payment = payments[i];
    const { algorithm } = entry.limits;
    if (payment === undefined) return;
    const { taken, fromGrant, at } = payment;
    const extra = actual[i]! - charged[i]!.amount;
    if (algorithm === 'l') {
      Object.assign(entry, { amount: -taken, chargedAt: at });
    } else if (extra >= 0) {
      entry.amount = extra;
    } else if (algorithm === 'b') {
      entry.credit -= extra;
    } else {
      // What overflowed was paid for with money, so it comes back first.
      const kept = Math.min(taken, actual[i]!);
      const toBalance = -extra - (taken - kept);
      const balance = balanceOf(entry.overflow) ?? entries.find(({ limits }) => limits.algorithm === 'b');
      // If the balance has become another kind of pool since, the money stays in this one as a grant.
      if (balance) balance.credit += toBalance;
      entry.credit = Math.max(0, fromGrant - kept);
      Object.assign(entry, { amount: kept - taken + entry.credit, chargedAt: at });
      if (!balance) entry.credit += toBalance;
    }
  });
  for (const entry of entries) if (entry.amount <= 0) entry.overflow = undefined;
  const isTarget = (entry: Entry) => entries.some(({ overflow }) => overflow === entry.pool.id);
  return entries.filter((entry) => entry.amount !== 0 || entry.credit > 0 || isTarget(entry));
}

/**
 * The step that takes back a charge or a grant, if it changed anything. A charge with a record is taken back only if
 * no repeat has found it since. A grant with one stays, because it was paid for.
 */
export function reversal<P extends StoredPool>(
  step: Step<P>,
  outcome: Outcome,
  now: number,
): Step<P> | undefined {
  const entries = step.entries.filter((entry) => !isRecord(entry));
  const record = step.entries.find(isRecord);
  if (!outcome.ok || (step.kind !== 'charge' && (step.kind !== 'grant' || record))) return undefined;
  const undo =
    step.kind === 'grant'
      ? entries.map((entry) => ({ ...entry, amount: entry.credit, credit: 0 }))
      : settlement(
          entries,
          entries.map((_, i) => paymentOf(step, outcome, i)),
          entries.map(() => 0),
        );
  if (record) undo.push({ ...record, amount: 1, text: '', chargedAt: 0 });
  return undo.length > 0 ? new Step('settle', now, undo) : undefined;
}
