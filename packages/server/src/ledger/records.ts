import { encodePayment, encodeSent } from './codec/payment.ts';
import type { Effect, RecordWrite, StoredRecord } from './types.ts';

export const NO_RECORDS: readonly StoredRecord[] = [];

const MISSING: StoredRecord = { kind: 'record', version: 0, text: '', expiresAt: 0 };

export function recordAt(stored: StoredRecord | undefined, now: number): StoredRecord {
  return stored !== undefined && now < stored.expiresAt ? stored : MISSING;
}

/** A write that counts only if the record still has `version`, and raises that by one. */
export function nextVersion(version: number, text: string, expiresAt: number): RecordWrite {
  return { ifVersion: [version, version], version: version + 1, text, expiresAt };
}

export function isStale(
  { version, expiresAt }: StoredRecord,
  { ifVersion, ifExpiresAt }: RecordWrite,
): boolean {
  return version < ifVersion[0] || version > ifVersion[1] || expiresAt !== (ifExpiresAt ?? expiresAt);
}

export function rewritten(old: StoredRecord, write: RecordWrite, effects: readonly Effect[]): StoredRecord {
  return {
    kind: 'record',
    version: write.version,
    text: withPayments(write.text, effects),
    // A record that starts again never has the expiry that it had, so `ifExpiresAt` tells one use from the next.
    expiresAt: old.version === 0 ? Math.max(write.expiresAt, old.expiresAt + 1) : write.expiresAt,
  };
}

function withPayments(text: string, effects: readonly Effect[]): string {
  let [result, from] = ['', 0];
  for (let i = 0, at = text.indexOf('$'); at >= 0; i++, at = text.indexOf('$', from)) {
    const { sent, payment } = effects[i]!;
    result += text.slice(from, at) + (sent ? encodeSent(sent) : encodePayment(payment));
    from = at + 1;
  }
  return result + text.slice(from);
}
