import type { Address, Entry } from '../../ledger/types.ts';
import type { Origin } from '../../stores/engine/Step.ts';
import { addressBeside, encodeText } from '../../stores/keys.ts';

/** Older lines are moved to pages of this many, so that a charge reads and writes only a few. */
export const PAGE_LINES = 16;

/** What a line says of the call that made it. */
export const LABEL_FIELDS = ['chargeId', 'note', 'actor', 'idempotencyKey'] as const;

export function hasJournal({ pool }: Entry): boolean {
  return pool.journalMs !== undefined;
}

/** The entries, of which each balance that keeps a journal has that too. */
export function withJournals(entries: readonly Entry[], origin: Origin, chargeId = ''): Entry[] {
  return entries.map((entry) => {
    if (!hasJournal(entry)) return entry;
    const { key, subject, pool, limits, op } = entry;
    const { note, actor, idempotencyKey } = origin;
    const label = `${chargeId},${encodeText(note ?? '')},${encodeText(actor ?? '')},${encodeText(idempotencyKey ?? '')}`;
    const journal = {
      key: journalAddress(entry).key,
      subject,
      retention: pool.journalMs!,
      label,
      isCorrection: false,
    };
    return { key, subject, pool, limits, op, overflow: undefined, journal };
  });
}

/** Of a balance's newest lines, or of a page of older ones. Pages count from 0. */
export function journalAddress(balance: Entry, page?: number): Address {
  // The newest lines of the pool "a:1" must not be taken for a page of the pool "a".
  const name = `journal:${balance.pool.name.replace(/:(?=\d+$)/, '%003a')}`;
  return addressBeside(balance, page === undefined ? name : `${name}:${page}`);
}

export function pageOf(sequence: number): number {
  return Math.floor((sequence - 1) / PAGE_LINES);
}
