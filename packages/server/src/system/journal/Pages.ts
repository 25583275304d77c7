import { decodeLines, encodeLine, encodeLines } from '../../ledger/codec/journal.ts';
import { type Journal, journalRecord } from '../../ledger/journal.ts';
import type { Entry, Outcome, RecordEntry } from '../../ledger/types.ts';
import { recordStep, Step } from '../../stores/engine/Step.ts';
import type { GuardedStore } from '../guard/GuardedStore.ts';
import { journalAddress, PAGE_LINES, pageOf } from './journalOf.ts';

const MAX_PAGES_AT_ONCE = 32;
/** A move that has not ended by then belonged to a request that was cancelled. */
const LOST_MS = 15_000;

/**
 * Moves a journal's older lines to pages, in the background: first it writes the pages, then it trims the newest lines.
 * Either can be repeated, by any process. If neither runs, the lines stay where they are.
 */
export class Pages {
  readonly #store: GuardedStore;
  /** When each move that is running began, by key. */
  readonly #moving = new Map<string, number>();

  constructor(store: GuardedStore) {
    this.#store = store;
  }

  check(step: Step, { effects }: Outcome): void {
    for (const { entry, journal, isWritten } of effects) {
      if (!isWritten || !journal?.isChanged || !isDue(journal, entry, step.now)) continue;
      const { key } = entry;
      if (performance.now() < (this.#moving.get(key) ?? -Infinity) + LOST_MS) continue;
      this.#moving.set(key, performance.now());
      step.host.reporter.background(this.#move(step, entry, journal).finally(() => this.#moving.delete(key)));
    }
  }

  async #move(step: Step, entry: Entry, journal: Journal): Promise<void> {
    const { host, now } = step;
    const lines = decodeLines(journalRecord(journal));
    const isKept = ({ at }: (typeof lines)[number]) => at + entry.journal!.retention > now;
    const firstKept = lines.find(isKept)?.sequence ?? journal.last + 1;
    const endPage = Math.min(pageOf(journal.last + 1), pageOf(firstKept) + MAX_PAGES_AT_ONCE);
    const pages: RecordEntry[] = [];
    for (let page = pageOf(firstKept); page < endPage; page++) {
      const first = Math.max(firstKept, page * PAGE_LINES + 1);
      const own = lines.slice(first - journal.first, (page + 1) * PAGE_LINES + 1 - journal.first);
      const { sequence, balance } = own.at(-1)!;
      const text = encodeLines(first, balance, own.map(encodeLine).join(''));
      const expiresAt = Math.max(...own.map(({ at }) => at)) + entry.journal!.retention;
      const write = { ifVersion: [0, Number.MAX_SAFE_INTEGER], version: sequence, text, expiresAt } as const;
      pages.push({ ...journalAddress(entry, page), write });
    }
    if (pages.length > 0 && !(await this.#store.ask(recordStep(host, pages, {}, now)))?.ok) return;

    const through = Math.max(firstKept - 1, endPage * PAGE_LINES);
    const trim = new Step(host, 'record', [{ ...entry, op: { type: 'trim', through } }], {}, [], now);
    const rest = (await this.#store.ask(trim))?.effects[0]?.journal;
    // A busy balance has more by now.
    if (rest?.isChanged && isDue(rest, entry, now)) await this.#move(step, entry, rest);
  }
}

/** Whether a page is full, or the oldest line is past its retention. */
function isDue({ first, last, text }: Journal, entry: Entry, now: number): boolean {
  return pageOf(last + 1) > pageOf(first) || Number.parseInt(text, 10) + entry.journal!.retention <= now;
}
