import { decodeValue, encodeValue } from '../../ledger/codec/value.ts';
import type { Stored } from '../../ledger/transact.ts';
import type { Outcome } from '../../ledger/types.ts';
import type { Guesses } from '../queues/Guesses.ts';
import { type Batch, partOf, runBatch } from '../step/batch.ts';
import type { Guess } from './guess.ts';

// The script answers `<sequence>|<verdicts>`, and `|<before>|<after>` for each key. The verdicts have a 1 for each step
// whose guess was right. The texts are what the other steps found and left; running the same arithmetic here gives
// their outcomes. Of a long roster, they have only the rows that the batch looked at.

/** A batch as it was sent. */
export interface Sent {
  readonly sequence: number;
  readonly batch: Batch;
  readonly guess: Guess | undefined;
}

/** Each step's result; undefined if a fence came first. Throws on a reply that the script cannot have given. */
export function decodeReply(
  reply: unknown,
  { sequence, batch, guess }: Sent,
  guesses: Guesses,
): (Outcome | Error)[] | undefined {
  const { keys } = batch;
  const fields = String(reply).split('|');
  const verdicts = fields[1]!;
  if (fields[0] === `${sequence}` && verdicts === 'void') return undefined;
  if (fields[0] !== `${sequence}` || fields.length !== 2 * keys.length + 2)
    throw new Error(`Unexpected reply from Redis: ${String(reply).slice(0, 80)}`);

  const texts = keys.map((_, i) => fields[2 * i + 2] || null);
  const isLeft = guess && judge(batch, guess, verdicts, texts, guesses);
  const { results, changed } = runBatch(isLeft ? partOf(batch, isLeft) : batch, texts);
  for (let i = 0; i < keys.length; i++) {
    const text = checkedText(keys[i]!, fields[2 * i + 3]!, changed[i]?.value) || texts[i];
    const expected = guess?.expected[i];
    if (expected !== undefined && expected !== text) guesses.wrote(keys[i]!, text);
  }
  let ran = 0;
  return isLeft?.map((isRun, i) => (isRun ? results[ran++]! : guess!.outcomes[i]!)) ?? results;
}

/** Tells `guesses` how each one fared, and puts what the right ones left into `texts`. Gives which steps the script ran. */
function judge(
  { steps, keyIndexes }: Batch,
  { expected, isFirst, writes }: Guess,
  verdicts: string,
  texts: (string | null)[],
  guesses: Guesses,
): boolean[] {
  let next = 0;
  return steps.map(({ kind, addresses }, i) => {
    const isTaken = verdicts[i] === '1';
    let isRight = true;
    for (const end = next + addresses.length; next < end; next++) {
      const key = keyIndexes[next]!;
      if (isTaken) texts[key] = writes[key]?.value ?? expected[key]!;
      else isRight &&= texts[key] === expected[key];
    }
    if (isFirst[i]) guesses.judge(kind, isRight);
    return !isTaken;
  });
}

/** What the script has stored, if anything. Throws unless that is `value`, so that the two arithmetics cannot differ unseen. */
function checkedText(key: string, stored: string, value: Stored | undefined): string {
  const own = value ? encodeValue(value) : '';
  // Ours is kept, since a part of the reply would keep all of it in memory.
  if (own === stored) return own;
  // Lua writes a fraction with more digits, and a long roster's rows are not all here.
  const found = decodeValue(stored);
  if (value && found && withoutRows(found) === withoutRows(value)) return stored;
  throw new Error(`ERR The script stored another value than expected under ${key.slice(0, 200)}.`);
}

function withoutRows(value: Stored): string {
  if (value.kind === 'concurrency' && value.leases)
    return encodeValue({ ...value, leases: { ...value.leases, text: '' } });
  const hasHolds = value.kind !== 'record' && value.holds;
  return encodeValue(hasHolds ? { ...value, holds: { ...hasHolds, text: '' } } : value);
}
