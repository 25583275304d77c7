import { runtimeOf } from '../adapters/runtimeOf.ts';
import { decodeLines } from '../ledger/codec/journal.ts';
import { journalRecord } from '../ledger/journal.ts';
import type { Pool } from '../ledger/Pool.ts';
import type { Effect } from '../ledger/types.ts';
import { show } from '../show.ts';
import { recordStep, Step } from '../stores/engine/Step.ts';
import { decodeText } from '../stores/keys.ts';
import { readCaller } from '../system/arguments.ts';
import { entryFor, withDebtors } from '../system/charging/entries.ts';
import { poolOf } from '../system/config/poolOf.ts';
import { journalAddress, LABEL_FIELDS, pageOf, withJournals } from '../system/journal/journalOf.ts';
import { checkPayer } from '../system/mistakes.ts';
import type { Runtime } from '../system/runtime.ts';
import type { Caller, ChargeMethods } from '../system/types.ts';
import { check, type Fields, field, wholeNumberField } from '../validate.ts';

/** One change to a balance. */
export interface JournalLine {
  /** It counts from 1, with no gaps. It starts again once a balance of 0 has been idle for the journal's retention. */
  sequence: number;
  /** Epoch milliseconds. */
  at: number;
  type: 'opening' | 'grant' | 'revoke' | 'charge' | 'settlement' | 'expiry' | 'topOff' | 'transfer';
  /** Negative for what was taken. Never 0. */
  amount: number;
  /** After this line. It is negative in debt, and ignores holds and blocks. */
  balance: number;
  chargeId?: string;
  idempotencyKey?: string;
  /** Of a grant or a revocation that named one. */
  expiresAt?: number;
  note?: string;
  actor?: string;
}

const MAX_LIMIT = 1000;
const pageFields: Fields = {
  limit: wholeNumberField(1, MAX_LIMIT),
  before: field(
    'the next of an earlier page',
    (n: number | null) => n === null || (Number.isSafeInteger(n) && n >= 1),
  ),
};

/**
 * A balance's lines, newest first. `next` is undefined on the last page. It rejects if the store fails.
 *
 * @example
 * const { lines, next } = await readJournal(charges, 'credits', { subject: user.id }, { limit: 50 });
 */
export async function readJournal<Id extends string, Payer extends string>(
  charges: Pick<ChargeMethods<Id, Payer>, 'getChargeState'>,
  poolId: NoInfer<Id>,
  caller: NoInfer<Caller<Id, Payer>> = {},
  page: { limit?: number | undefined; before?: number | null | undefined } = {},
): Promise<{ lines: JournalLine[]; next: number | undefined }> {
  const runtime = runtimeOf(charges);
  const pool = poolOf(runtime.pools, poolId);
  if (pool.journalMs === undefined)
    throw new TypeError(
      `Pool ${show(poolId)} keeps no journal. Give a balance the option journal, such as '400d'.`,
    );
  check(pageFields, page, 'readJournal');
  const { limit = 50, before } = page;

  const now = runtime.now();
  const { entry, journal } = await newestLines(runtime, pool, readCaller(runtime, caller as Caller), now);
  const last = Math.min(journal!.last, (before ?? Infinity) - 1);
  // One line more than was asked for tells whether there is another page.
  const first = Math.max(1, last - limit);
  const addresses = [];
  for (let page = pageOf(first); first <= last && page <= pageOf(Math.min(last, journal!.first - 1)); page++)
    addresses.push(journalAddress(entry, page));
  const { records } = await runtime.store.require(recordStep(runtime, addresses, {}, now));

  const lines = [
    ...records.flatMap(decodeLines).filter(({ sequence }) => sequence < journal!.first),
    ...decodeLines(journalRecord(journal!)),
  ]
    .filter(({ sequence }) => sequence >= first && sequence <= last)
    .reverse();
  const end = lines.findIndex(({ at, sequence }, i) => at + pool.journalMs! <= now || sequence !== last - i);
  const kept = end < 0 ? lines : lines.slice(0, end);
  return {
    lines: kept.slice(0, limit).map(shown),
    next: kept.length > limit ? kept[limit - 1]!.sequence : undefined,
  };
}

/** With the lines of what has expired or lapsed since the last write. The next write gives those the same sequences. */
async function newestLines(runtime: Runtime, pool: Pool, caller: Caller, now: number): Promise<Effect> {
  checkPayer(runtime.reporter, pool, caller);
  async function run(kind: 'read' | 'record', type: 'read' | 'collect'): Promise<Effect> {
    const entries = withDebtors(
      runtime,
      withJournals([entryFor(runtime, pool, caller, { type })], {}),
      caller,
      'lapse',
    );
    const step = new Step(runtime, kind, entries, caller, [], now);
    const outcome = await runtime.store.require(step);
    if (kind === 'record') runtime.events.changed(step, outcome);
    return outcome.effects[0]!;
  }
  const read = await run('read', 'read');
  // An opening line has no time of its own, so it is stored now, or the next write would give it another.
  return read.journal!.opening === 0 ? read : run('record', 'collect');
}

function shown({
  sequence,
  at,
  type,
  amount,
  balance,
  expiresAt,
  label,
}: ReturnType<typeof decodeLines>[number]): JournalLine {
  const line: JournalLine = { sequence, at, type, amount: amount / 1000, balance: balance / 1000 };
  label.split(',').forEach((text, i) => {
    const name = LABEL_FIELDS[i];
    if (name && text !== '') line[name] = decodeText(text);
  });
  return expiresAt > 0 ? { ...line, expiresAt } : line;
}
