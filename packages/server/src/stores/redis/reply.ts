import { decodeValue, encodeValue } from '../../ledger/codec/value.ts';
import type { Slots } from '../../ledger/kinds/states.ts';
import type { Outcome, StoredValue } from '../../ledger/types.ts';
import type { Guesses } from '../queues/Guesses.ts';
import { type Batch, partOf, runBatch } from '../step/batch.ts';
import { type Guess, memoOf } from './guess.ts';

// The script answers `<sequence>|<verdicts>`, and `|<before>|<after>` for each key. The verdicts have a 1 for each step
// whose guess was right. The texts are what the other steps found and left; running the same arithmetic here gives
// their outcomes. Of a long roster, they have only the rows that the batch looked at.

/** What the short ways for plain charges give as `<after>`. No step of such a batch is guessed, so none needs the text. */
const WRITTEN = '*';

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
  const fields = fieldsOf(String(reply));
  const verdicts = fields[1]!;
  if (fields[0] === `${sequence}` && verdicts === 'void') return undefined;
  if (fields[0] !== `${sequence}` || fields.length !== 2 * keys.length + 2)
    throw new Error(`Unexpected reply from Redis: ${String(reply).slice(0, 80)}`);

  const texts = keys.map((_, i) => fields[2 * i + 2] || null);
  const isLeft = guess && judge(batch, guess, verdicts, texts, guesses);
  const { results, changed } = runBatch(isLeft ? partOf(batch, isLeft) : batch, texts);
  for (let i = 0; i < keys.length; i++) {
    const stored = fields[2 * i + 3]!;
    checkStored(keys[i]!, stored, changed[i]?.value);
    const [text, expected] = [stored || texts[i], guess?.expected[i]];
    if (expected === undefined || expected === text) continue;
    const isFromReply = stored !== '' || fields[2 * i + 2] !== '';
    const memo = text && memoOf(text);
    guesses.wrote(keys[i]!, memo && isFromReply ? copied(memo) : memo);
  }
  let ran = 0;
  return isLeft?.map((isRun, i) => (isRun ? results[ran++]! : guess!.outcomes[i]!)) ?? results;
}

/** `split` is a call into V8's runtime, which takes a fortieth of a lone charge's time. */
function fieldsOf(reply: string): string[] {
  const fields: string[] = [];
  for (let start = 0, end = 0; end >= 0; start = end + 1) {
    end = reply.indexOf('|', start);
    fields.push(reply.slice(start, end < 0 ? reply.length : end));
  }
  return fields;
}

/** Tells `guesses` how each one fared, and puts what the right ones left into `texts`. Gives which steps the script ran. */
function judge(
  { steps, keyIndexes }: Batch,
  { expected, applies, outcomes, writes }: Guess,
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
    if (applies[i]) guesses.judge(kind, outcomes[i] ? isTaken : isRight);
    return !isTaken;
  });
}

/** Throws unless the script has stored `value`, or neither has anything. So the two arithmetics cannot differ unseen. */
function checkStored(key: string, stored: string, value: StoredValue | undefined): void {
  if (value ? stored === WRITTEN || stored === encodeValue(value) : stored === '') return;
  // Lua writes a fraction with more digits, and a long roster's rows are not all here.
  const found = decodeValue(stored);
  if (value && found && withoutRows(found) === withoutRows(value)) return;
  throw new Error(`ERR The script stored another value than expected under ${key.slice(0, 200)}.`);
}

function withoutRows(value: StoredValue): string {
  const { openHolds, leases } = value as Slots;
  const rows = {
    openHolds: openHolds && { ...openHolds, text: '' },
    leases: leases && { ...leases, text: '' },
  };
  return encodeValue({ ...value, ...rows });
}

/** In V8, a part of a string keeps the whole in memory. A joined one does not. */
function copied(text: string): string {
  return [text[0], text.slice(1)].join('');
}
