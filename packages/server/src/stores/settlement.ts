import { Step } from './Step.ts';
import { isWritten } from './transact.ts';
import type { Entry, Outcome, StoredPool } from './types.ts';

/** The step that brings a successful charge to its `actual` amounts. It leaves out buckets that would not change. */
export function settlement<P extends StoredPool>(
  charge: Step<P>,
  outcome: Outcome,
  actual: readonly number[],
  now: number,
): Step<P> {
  const entries: Entry<P>[] = [];
  charge.entries.forEach((entry, i) => {
    const difference = actual[i]! - entry.amount;
    if (difference === 0 || outcome.short?.includes(i)) return;
    const bucket = outcome.buckets[i]!;
    // A grant is spent first, so it is the last part to come back.
    const fromGrant = Math.min(entry.amount, Math.max(0, entry.amount - bucket.spent));
    const credit = Math.max(0, fromGrant - actual[i]!);
    entries.push({ ...entry, amount: difference + credit, credit, chargedAt: bucket.at });
  });
  return new Step('settle', now, entries);
}

/** The step that takes back a charge or a grant, if it changed anything. */
export function reversal<P extends StoredPool>(
  step: Step<P>,
  outcome: Outcome,
  now: number,
): Step<P> | undefined {
  if (step.kind === 'grant') {
    return new Step(
      'settle',
      now,
      step.entries.map((entry) => ({ ...entry, amount: entry.credit, credit: 0 })),
    );
  }
  if (step.kind !== 'charge' || !step.entries.some((_, i) => isWritten(step, outcome, i))) return undefined;
  return settlement(
    step,
    outcome,
    step.entries.map(() => 0),
    now,
  );
}
