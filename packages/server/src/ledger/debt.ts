import { debtLine } from './kinds/allowance.ts';
import type { Allowance } from './kinds/states.ts';
import type { Limits } from './types.ts';

// An allowance keeps all that was spent, under whichever maximum. `debtAbove` tells which part no maximum covered.

export function debtOf(bucket: Allowance, limits: Limits): number {
  const line = debtLine(bucket, limits);
  if (line === 0 || bucket.debtAbove === 0) return 0;
  return Math.max(0, bucket.spent - Math.max(bucket.debtAbove, line));
}

/** The spending that some maximum has allowed. */
export function allowedIn(bucket: Allowance): number {
  return Math.min(mostSpent(bucket), bucket.debtAbove || Infinity);
}

/** After a change: what is beyond both the maximum and what was `allowedBefore` is debt. */
export function markDebt(bucket: Allowance, limits: Limits, allowedBefore: number): void {
  const line = debtLine(bucket, limits);
  if (line === 0) return;
  const allowed = Math.max(line, allowedBefore);
  bucket.debtAbove = mostSpent(bucket) > allowed ? allowed : 0;
}

function mostSpent(bucket: Allowance): number {
  return bucket.kind === 'sliding-window' ? Math.max(bucket.spent, bucket.previous) : bucket.spent;
}
