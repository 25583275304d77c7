import { isRecord } from '../../stores/step/payment.ts';
import type { Entry } from '../../stores/step/types.ts';
import type { Pool } from '../config/config.ts';
import type { Caller, Subject } from '../types.ts';

export function payerOf({ subjects }: Caller, name: string): Subject {
  return subjects && Object.hasOwn(subjects, name) ? subjects[name] : undefined;
}

/** Who pays in this pool, as the caller gave it. */
export function subjectIn({ global, per }: Pool, caller: Caller): Subject {
  if (global) return undefined;
  return per === undefined ? caller.subject : payerOf(caller, per);
}

/** Whether an entry is a balance that is only there for overflow. */
export function isImplied(entry: Entry): boolean {
  return 'implied' in entry;
}

/** Whether the amounts of a settlement apply to an entry. */
export function isPriced(entry: Entry): boolean {
  return !isImplied(entry) && entry.limits.algorithm !== 'l' && !isRecord(entry);
}

/** Whose bucket an entry is, for listeners: the caller's `subject`, the payer that `per` names, or nobody's. */
export function ownerOf({ pool, subject }: Entry<Pool>, callerSubject: Subject): Subject {
  if (pool.global) return undefined;
  return pool.per === undefined ? callerSubject : subject || undefined;
}
