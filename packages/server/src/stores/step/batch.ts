import { decodeValue, encodeValue } from '../../ledger/codec/value.ts';
import { journalRecord } from '../../ledger/journal.ts';
import { expiryAfter, neededUntil } from '../../ledger/lifetime.ts';
import { transact } from '../../ledger/transact.ts';
import type { Address, Entry, Outcome, StoredPool, StoredValue, Transaction } from '../../ledger/types.ts';
import type { ChargeWrite } from '../contract.ts';
import { Distinct } from './Distinct.ts';
import { DamagedError } from './errors.ts';
import { keyOf } from './keys.ts';

type Addressed = Transaction & { readonly addresses: readonly Address[] };

/** A top-off replaces a damaged value, and a damaged allowance must not stop a grant to its balance. */
const IGNORE_DAMAGE: (string | undefined)[] = ['topOff', 'lapse'];

/** Steps that run in order over one read of their keys. */
export interface Batch {
  readonly steps: readonly Addressed[];
  /** The distinct keys. */
  readonly keys: string[];
  /** For each address of each step in turn, the index of its key. */
  readonly keyIndexes: number[];
}

/** The last write to a key. A record has no entry. */
export interface Written {
  readonly value: StoredValue;
  readonly entry: Entry | undefined;
  readonly now: number;
}

export function planBatch(steps: readonly Addressed[], keyFor: (address: Address) => string = keyOf): Batch {
  const keys = new Distinct();
  const keyIndexes: number[] = [];
  let pool: StoredPool | undefined;
  let subject = '';
  let index = 0;
  for (const step of steps) {
    for (const address of step.addresses) {
      // A run of charges on one bucket builds its key once.
      if (address.pool !== pool || address.subject !== subject) {
        ({ pool, subject } = address);
        index = keys.indexOf(keyFor(address));
      }
      keyIndexes.push(index);
    }
  }
  return { steps, keys: keys.texts, keyIndexes };
}

/** The steps for which `isIn` is true, with the same keys. */
export function partOf(batch: Batch, isIn: readonly boolean[]): Batch {
  if (!isIn.includes(false)) return batch;
  const keyIndexes: number[] = [];
  let next = 0;
  const steps = batch.steps.filter(({ addresses }, i) => {
    for (const end = next + addresses.length; next < end; next++)
      if (isIn[i]) keyIndexes.push(batch.keyIndexes[next]!);
    return isIn[i];
  });
  return { steps, keys: batch.keys, keyIndexes };
}

/** Runs the steps over the stored `texts`. A step that meets a damaged value, or would leave an unsound one, fails alone. */
export function runBatch(
  { steps, keyIndexes }: Batch,
  texts: readonly (string | null | undefined)[],
): { results: (Outcome | Error)[]; changed: (Written | undefined)[] } {
  const values = new Array<StoredValue | null | undefined>(texts.length);
  for (const index of keyIndexes) {
    const text = texts[index];
    if (text !== null && text !== undefined && values[index] === undefined) values[index] = decodeValue(text);
  }
  const changed = new Array<Written | undefined>(texts.length);
  const stored: (StoredValue | undefined)[] = [];
  let next = 0;

  const results = steps.map((step) => {
    const { addresses, entries } = step;
    const first = next;
    next += addresses.length;
    for (let i = 0; i < addresses.length; i++) {
      const value = values[keyIndexes[first + i]!];
      const isDamaged =
        value === null || (value !== undefined && (value.kind === 'record') === i < entries.length);
      if (isDamaged && !IGNORE_DAMAGE.includes(entries[i]?.op.type))
        return new DamagedError(keyOf(addresses[i]!));
      stored[i] = isDamaged ? undefined : value;
    }
    let outcome: Outcome;
    try {
      outcome = transact(step, stored);
    } catch (error) {
      return error as Error;
    }
    for (let i = 0; i < addresses.length; i++) {
      const value = writtenAt(step, outcome, i);
      if (value === undefined) continue;
      const index = keyIndexes[first + i]!;
      values[index] = value;
      changed[index] = { value, entry: entries[i], now: step.now };
    }
    return outcome;
  });
  return { results, changed };
}

/** What a step wrote to the address at `index`, if anything. */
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

/** Until when a value is needed. */
export function expiryTime({ value, entry, now }: Written): number {
  if (value.kind === 'record') return value.expiresAt;
  return neededUntil(value, entry!, now);
}

export function writeOf(key: string, written: Written): ChargeWrite {
  return {
    key,
    value: encodeValue(written.value),
    expiresAt: expiryAfter(expiryTime(written), written.now),
  };
}

export function writesOf({ keys }: Batch, changed: readonly (Written | undefined)[]): ChargeWrite[] {
  return changed.flatMap((written, i) => (written ? writeOf(keys[i]!, written) : []));
}
