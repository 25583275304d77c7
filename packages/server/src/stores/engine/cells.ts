import { decodeValue, encodeValue } from '../../ledger/codec/value.ts';
import { journalRecord } from '../../ledger/journal.ts';
import { decodeNextCharge } from '../../ledger/legacy/oldValues.ts';
import { expiryAfter, neededUntil } from '../../ledger/lifetime.ts';
import { transact } from '../../ledger/transact.ts';
import type { Entry, Outcome, StoredValue, Transaction } from '../../ledger/types.ts';
import type { ChargeStep, ChargeWrite } from '../contract.ts';
import { DamagedError, UnsupportedError } from '../errors.ts';
import type { Step } from './Step.ts';

/** What is needed to run a step on the text of its keys. */
export type Runnable = Transaction & Pick<Step, 'keys' | 'text'>;

/** One key, while steps run on it in order. */
export interface Cell {
  readonly key: string;
  /** The text on which the first step runs, or null for a missing key. */
  seen: string | null;
  /** The value so far: undefined until it is needed or if it is missing, and null if it is damaged. */
  value: StoredValue | null | undefined;
  /** Gives what the steps so far would store, if they have changed the value. It is encoded only when this is called. */
  write: (() => ChargeWrite) | undefined;
}

/** A top-off replaces a damaged value, and a damaged allowance must not stop a grant to its balance. */
const IGNORES_DAMAGE: (string | undefined)[] = ['topOff', 'lapse'];

export function newCell(key: string, seen: string | null = null): Cell {
  return { key, seen, value: undefined, write: undefined };
}

/** Forgets what steps have done to a cell, so that they can run again on other text. */
export function resetCell(cell: Cell, seen: string | null): void {
  cell.seen = seen;
  cell.value = cell.write = undefined;
}

/** Runs a step on the cells of its keys, and leaves its writes there for the next step. If it throws, it has changed none. */
export function runOnCells(step: Runnable, cells: readonly Cell[]): Outcome {
  if (step.text) return runText(step.text, cells);
  const { entries, now } = step;
  const outcome = transact(
    step,
    cells.map((cell, i) => valueIn(cell, entries[i])),
  );
  for (let i = 0; i < cells.length; i++) {
    const [cell, value] = [cells[i]!, writtenAt(step, outcome, i)];
    if (value === undefined) continue;
    cell.value = value;
    cell.write = writeOf(cell.key, value, entries[i], now);
  }
  return outcome;
}

/** V8 would put a function that is assigned straight to a property in its old heap, where it keeps each round alive. */
function writeOf(key: string, value: StoredValue, entry: Entry | undefined, now: number): () => ChargeWrite {
  return () => ({
    key,
    value: encodeValue(value),
    expiresAt: expiryAfter(neededUntil(value, entry, now), now),
  });
}

/** Runs one step on the text of its keys. This is the `run` that a user's store calls. */
export function runAlone(
  step: Runnable,
  texts: readonly (string | null | undefined)[],
): { writes: ChargeWrite[]; outcome: Outcome } {
  const cells = step.keys.map((key, i) => newCell(key, texts[i]));
  const outcome = runOnCells(step, cells);
  return { writes: cells.filter(({ write }) => write).map(({ write }) => write!()), outcome };
}

/** A cell's value, as a bucket if it has an entry, and otherwise as a record. Throws if it is anything else. */
export function valueIn(cell: Cell, entry: Entry | undefined): StoredValue | undefined {
  const text = cell.value === undefined ? (cell.write?.().value ?? cell.seen) : null;
  if (text !== null) cell.value = decodeValue(text) ?? (entry ? decodeNextCharge(text, entry.limits) : null);
  const { key, value } = cell;
  if (value === undefined || (value !== null && (value.kind === 'record') === !entry)) return value;
  if (IGNORES_DAMAGE.includes(entry?.op.type)) return undefined;
  throw new DamagedError(`The value at ${key} is damaged or not chargepool's. topOff() replaces it.`);
}

function runText(step: ChargeStep, cells: readonly Cell[]): Outcome {
  const { writes, outcome } = step.run(cells.map(({ write, seen }) => write?.().value ?? seen));
  const written = writes.map(({ key }) => cells[step.keys.indexOf(key)]);
  if (written.includes(undefined))
    throw new UnsupportedError("A wrapper's step may write only to its own keys.");
  written.forEach((cell, i) => {
    Object.assign(cell!, { value: undefined, write: () => ({ ...writes[i]!, key: cell!.key }) });
  });
  return outcome as Outcome;
}

/** What a transaction has written to the key at `index`, if anything. */
export function writtenAt(
  { records }: Transaction,
  outcome: Outcome,
  index: number,
): StoredValue | undefined {
  const { effects } = outcome;
  if (index < effects.length) return effects[index]!.isWritten ? effects[index]!.bucket : undefined;
  const offset = index - effects.length;
  if (offset < records.length)
    return outcome.ok && records[offset]!.write ? outcome.records[offset] : undefined;
  const { journal, isWritten } = effects.filter((effect) => effect.journal)[offset - records.length]!;
  return isWritten && journal!.isChanged ? journalRecord(journal!) : undefined;
}
