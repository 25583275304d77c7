import type { Entry, LimitsSource, Operation } from './types.ts';

// What can be told from an operation alone.

export function limitsSourceOf({ type }: Operation): LimitsSource {
  if (type === 'charge' || type === 'read' || type === 'lock') return 'caller';
  const isSettlement = type === 'endHold' || type === 'spend' || type === 'refund' || type === 'restore';
  return isSettlement ? 'charge' : 'defaults';
}

/** Whether an operation leaves the stored spending alone, and so does not move its bucket forward to the present. */
export function skipsAdvance({ type }: Operation): boolean {
  return type === 'override' || type === 'block' || type === 'trim' || type === 'lapse';
}

/** What an entry is charged. 0 if it is no charge. */
export function costOf({ op }: Entry): number {
  return op.type === 'charge' ? op.amount : 0;
}

/** The index of the balance that an entry overflows into, or -1 if it has none among these. */
export function balanceIndex(entries: readonly Entry[], { overflow, subject }: Entry): number {
  if (overflow === undefined) return -1;
  let index = -1;
  // A transfer has the same pool for two payers.
  for (let i = 0; i < entries.length; i++)
    if (entries[i]!.pool.id === overflow.balanceId && (index < 0 || entries[i]!.subject === subject))
      index = i;
  return index;
}
