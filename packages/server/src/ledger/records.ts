import { encodePayment, encodeSent } from './codec/payment.ts';
import type { Effect, RecordWrite, StoredRecord } from './types.ts';

// A record is versioned text that is stored beside the buckets, and can be written in the same transaction.

export const NO_RECORDS: readonly StoredRecord[] = [];

const MISSING: StoredRecord = { kind: 'record', version: 0, text: '', expiresAt: 0 };

export function recordAt(stored: StoredRecord | undefined, now: number): StoredRecord {
  return stored !== undefined && now < stored.expiresAt ? stored : MISSING;
}

/** A write that counts only if the record still has `version`, and raises that by one. */
export function nextVersion(version: number, text: string, expiresAt: number): RecordWrite {
  return { ifVersion: [version, version], version: version + 1, text, expiresAt };
}

export function conflicts(
  { version, expiresAt }: StoredRecord,
  { ifVersion, ifExpiresAt }: RecordWrite,
): boolean {
  return version < ifVersion[0] || version > ifVersion[1] || expiresAt !== (ifExpiresAt ?? expiresAt);
}

export function rewritten(old: StoredRecord, write: RecordWrite, effects: readonly Effect[]): StoredRecord {
  // A record that starts again never gets the expiry that it had, so `ifExpiresAt` tells one use from the next.
  const expiresAt = old.version === 0 ? Math.max(write.expiresAt, old.expiresAt + 1) : write.expiresAt;
  return { kind: 'record', version: write.version, text: fillPayments(write.text, effects), expiresAt };
}

/** Replaces each `$` with the payment of the next effect. One whose effect is missing stays as it is. */
export function fillPayments(text: string, effects: readonly (Effect | undefined)[]): string {
  return text.split('$').reduce((filled, rest, i) => {
    const effect = effects[i - 1];
    return (
      filled + (effect?.sent ? encodeSent(effect.sent) : effect ? encodePayment(effect.payment) : '$') + rest
    );
  });
}
