import type { Address, Entry } from '../../ledger/types.ts';
import { encodeText, recordAddress } from '../../stores/step/keys.ts';
import type { Origin } from '../Call.ts';
import type { Pool } from '../config/Pool.ts';

/** Older lines are moved to pages of this many, so that a charge reads and writes only a few. */
export const PAGE_LINES = 16;

/** What a line says of the call that made it. */
export const LABEL_FIELDS = ['chargeId', 'note', 'actor', 'idempotencyKey'] as const;

export function hasJournal({ pool }: Entry<Pool>): boolean {
  return pool.journalMs !== undefined;
}

/** The entries, of which each balance that keeps a journal has that too. */
export function withJournals(entries: readonly Entry<Pool>[], origin: Origin, chargeId = ''): Entry<Pool>[] {
  return entries.map((entry) => {
    if (!hasJournal(entry)) return entry;
    const { pool, subject, limits, op } = entry;
    const { note, actor, idempotencyKey } = origin;
    const label = `${chargeId},${encodeText(note ?? '')},${encodeText(actor ?? '')},${encodeText(idempotencyKey ?? '')}`;
    const journal = {
      pool: journalAddress(entry).pool,
      subject,
      retention: pool.journalMs!,
      label,
      isCorrection: false,
    };
    return { pool, subject, limits, op, overflow: undefined, journal };
  });
}

/** Of a balance's newest lines, or of a page of older ones. Pages count from 0. */
export function journalAddress(balance: Address, page?: number): Address {
  // The newest lines of the pool "a:1" must not be taken for a page of the pool "a".
  const name = `journal:${balance.pool.name.replace(/:(?=\d+$)/, '%003a')}`;
  return recordAddress(balance, page === undefined ? name : `${name}:${page}`);
}

export function pageOf(sequence: number): number {
  return Math.floor((sequence - 1) / PAGE_LINES);
}
