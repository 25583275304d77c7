import { isSlots } from '../../ledger/kinds/states.ts';
import type { Pool } from '../../ledger/Pool.ts';
import type { Entry } from '../../ledger/types.ts';
import type { Caller, Subject } from '../types.ts';

export function payerOf({ subjects }: Caller, name: string): Subject {
  return subjects && Object.hasOwn(subjects, name) ? subjects[name] : undefined;
}

/** Who pays in this pool, as the caller gave it. */
export function subjectIn({ global, per }: Pool, caller: Caller): Subject {
  if (global) return undefined;
  return per === undefined ? caller.subject : payerOf(caller, per);
}

/** Whether the caller named an entry of a charge. The others are balances, and pools that may owe those. */
export function isNamed({ op }: Entry): boolean {
  return op.type === 'charge' && !op.isImplied;
}

/** Whether the amounts of a settlement apply to an entry. */
export function isPriced(entry: Entry): boolean {
  return isNamed(entry) && !isSlots(entry.limits);
}

/** Whose bucket an entry is, for listeners: the caller's `subject`, the payer that `per` names, or nobody's. */
export function ownerOf({ pool, subject }: Entry, callerSubject: Subject): Subject {
  if (pool.global) return undefined;
  return pool.per === undefined ? callerSubject : subject || undefined;
}
