import type { ChargeLine } from '../../ledger/settlement.ts';
import type { Address, RecordEntry, StoredRecord } from '../../ledger/types.ts';
import type { Origin } from '../../stores/engine/Step.ts';
import { digest } from '../../stores/keys.ts';
import { hasJournal, withJournals } from '../journal/journalOf.ts';
import { newChargeId } from './ids.ts';

/** A charge as a settlement needs it: from its own outcome, or from its record. */
export interface Paid {
  readonly lines: readonly ChargeLine[];
  /** When it was charged. */
  readonly at: number;
  readonly origin: Origin;
  /** Where its key's record is, and what that held. */
  readonly key: { readonly address: RecordEntry; readonly record: StoredRecord } | undefined;
  /** Made when it is first needed, unless a journal has needed it already. */
  chargeId: string | undefined;
}

/** What ties a charge's receipt and events together. A keyed one has the same in every process, and a new one each time it pays. */
export function chargeIdOf(paid: Paid): string {
  const { key } = paid;
  paid.chargeId ??= key ? keyedChargeId(key.address, key.record) : newChargeId();
  return paid.chargeId;
}

/** A record that was imported from under another `keyPrefix` states the id that it had there. */
export function keyedChargeId(address: Address, { text, expiresAt }: StoredRecord): string {
  return /^charge@\d+@(\w+)/.exec(text)?.[1] ?? digest([address.key, expiresAt]).slice(0, 32);
}

/** A charge that was read from its record, with the journals that its balances keep now. */
export function recordedPaid(paid: Paid): Paid {
  const entries = paid.lines.map(({ entry }) => entry);
  if (!entries.some(hasJournal)) return paid;
  const journaled = withJournals(entries, paid.origin, chargeIdOf(paid));
  return {
    ...paid,
    lines: paid.lines.map((line, i) => (line.isRemoved ? line : { ...line, entry: journaled[i]! })),
  };
}
