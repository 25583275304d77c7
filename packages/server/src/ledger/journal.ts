import { MAX_TIME } from './amount.ts';
import type { StoredLine } from './codec/journal.ts';
import { encodeLine, encodeLines, type LineType, linesIn } from './codec/journal.ts';
import { postedBalance } from './holds/reserves.ts';
import type { Balance } from './kinds/states.ts';
import { recordAt } from './records.ts';
import type { Effect, StoredRecord } from './types.ts';

// A balance's newest lines are a record beside it, which is written in the same transaction. A line's amount is always the
// difference between the balance and the line before, so the lines add up whatever has happened.

/** The newest lines of a journal, while a step adds to them. */
export interface Journal {
  /** The sequence numbers of the first and the last line in `text`. */
  first: number;
  last: number;
  /** After the last line. */
  balance: number;
  text: string;
  /** When the last line is past its retention. */
  keptUntil: number;
  isChanged: boolean;
  /** What the balance had gained without a line, as before the journal was turned on. It gets an `opening` line. */
  opening: number;
  /** Credits that were kept for holds, and have expired since the last line. */
  expired: number;
  /** Whether the charge that this step settles has a line already. */
  isCorrection: boolean;
}

export function openJournal(
  { entry, bucket }: Effect,
  stored: StoredRecord | undefined,
  now: number,
): Journal {
  const record = recordAt(stored, now);
  const { first, balance, text } = linesIn(record);
  const opening = entry.op.type === 'trim' ? 0 : postedBalance(bucket as Balance) - balance;
  const keptUntil = record.expiresAt < MAX_TIME ? record.expiresAt : 0;
  const [last, { isCorrection }] = [record.version, entry.journal!];
  return { first, last, balance, text, keptUntil, isChanged: false, opening, expired: 0, isCorrection };
}

/** Adds a line for what the balance has gained or lost since the last one. Kept credits that have expired get a line of their own. */
export function addJournalLine(effect: Effect, at: number, type: LineType, label = '', expiresAt = 0): void {
  const { journal } = effect;
  if (journal === undefined) return;
  const { opening, expired } = journal;
  const amount = postedBalance(effect.bucket as Balance) - journal.balance - opening + expired;
  // Merely moving a balance forward in time is no reason yet to write its opening line.
  if (amount === 0 && expired === 0 && type === 'expiry') return;
  journal.opening = journal.expired = 0;
  append(effect, { at, type: 'opening', amount: opening, expiresAt: 0, label: '' });
  // A hold that ends cheaply can return credits that other charges had overflowed into. That line is a settlement.
  append(effect, {
    at,
    type: type === 'charge' && amount > 0 ? 'settlement' : type,
    amount,
    expiresAt,
    label,
  });
  append(effect, { at, type: 'expiry', amount: -expired, expiresAt: 0, label: '' });
}

/** Adds the line of the entry's own operation. */
export function addOperationLine(effect: Effect, now: number): void {
  const { op, journal } = effect.entry;
  const { label } = journal!;
  if (op.type === 'trim') trim(effect.journal!, op.through);
  else if (op.type === 'grant' || op.type === 'revoke')
    addJournalLine(effect, now, op.type, label, op.expiresAt);
  else if (op.type === 'send' || op.type === 'receive') addJournalLine(effect, now, 'transfer', label);
  else if (op.type === 'topOff') addJournalLine(effect, now, op.type, label);
  else addJournalLine(effect, now, effect.journal!.isCorrection ? 'settlement' : 'charge', label);
}

/** The record is kept while the balance is not 0, so that the next line can follow on from it. */
export function journalRecord({ first, last, balance, text, keptUntil }: Journal): StoredRecord {
  const expiresAt = balance === 0 ? keptUntil : MAX_TIME;
  return { kind: 'record', version: last, text: encodeLines(first, balance, text), expiresAt };
}

function append({ entry, journal }: Effect, line: StoredLine): void {
  if (line.amount === 0 || journal === undefined) return;
  journal.text += encodeLine(line);
  journal.last++;
  journal.balance += line.amount;
  journal.keptUntil = Math.max(journal.keptUntil, line.at + entry.journal!.retention);
  journal.isChanged = true;
}

/** Drops the lines up to the sequence `through`, which are stored elsewhere by now, or past their retention. */
function trim(journal: Journal, through: number): void {
  if (through < journal.first || through > journal.last) return;
  let end = 0;
  for (; journal.first <= through; journal.first++) end = journal.text.indexOf(';', end) + 1;
  journal.text = journal.text.slice(end);
  journal.isChanged = true;
}
