import type { ChargeWrite } from '../contract.ts';
import { payerKey } from '../keys.ts';

/** All of one payer's values, or one page of a journal. They are a list, because a key may not be fit for a field's name. */
export interface Payer {
  _id: string;
  /** New at each write. */
  version: string;
  values: ChargeWrite[];
  /** For the TTL index. Absent while a value never expires. */
  expiresAt?: Date;
}

const JOURNAL_PAGE = /%journal:.*:\d+$/s;

/** The `_id` that holds a key. A journal's older pages lie apart, or each charge would read and write them all. */
export function documentOf(key: string): string {
  return JOURNAL_PAGE.test(key) ? key : payerKey(key);
}

/** A value that is no text gives empty text. That counts as damaged, where null would be a full bucket. */
export function textIn(payer: Payer | undefined, key: string): string | null {
  const values = payer ? payer.values : [];
  const stored = Array.isArray(values) ? values.find((each) => each?.key === key) : { value: '' };
  return stored === undefined ? null : typeof stored.value === 'string' ? stored.value : '';
}

/** The document with the writes made, and without what has expired. */
export function payerAfter(_id: string, old: Payer | undefined, writes: ChargeWrite[], now: number): Payer {
  const keys = new Set(writes.map(({ key }) => key));
  const kept = (Array.isArray(old?.values) ? old.values : []).filter(
    (each) => each && !keys.has(each.key) && (each.expiresAt ?? Infinity) > now,
  );
  const values = [...kept, ...writes];
  const last = values.reduce((time, { expiresAt }) => Math.max(time, expiresAt ?? Infinity), now);
  // The index goes by the server's clock, and the system may have another.
  const expiry = last < Infinity && { expiresAt: new Date(Date.now() + last - now) };
  return { _id, version: crypto.randomUUID(), values, ...expiry };
}
