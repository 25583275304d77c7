import type { Outcome, Transaction } from '../../ledger/types.ts';
import type { ChargeWrite } from '../contract.ts';
import type { Guesses } from '../queues/Guesses.ts';
import { type Batch, partOf, runBatch, writeOf } from '../step/batch.ts';

// Lua is slow, and every server shares it. So a step whose values this process can guess, as a settlement's from its
// charge, is run here first. The script stores the result if it finds those values, and otherwise runs the step itself.
// A wrong guess thus costs no trip.

/** A longer value would cost more to send twice than a right guess saves. */
const MAX_LENGTH = 2000;
/** Is remembered in place of a value that cannot be guessed. */
const TOO_LONG = '!';
/** In a reply, a row of `0,0,0;` stands for those of a long roster that are left out. A search for a digit would be slow. */
const OTHER_ROWS = ',0,0;';

/** What this process makes of a batch before it is sent. */
export interface Guess {
  /** By key: the text that it is thought to hold, or null for none. Undefined if no step that is worth guessing has the key. */
  readonly expected: (string | null | undefined)[];
  /** By step: whether `expected` applies to it, which needs it to be the first in the batch to have each of its keys. */
  readonly applies: boolean[];
  /** By step: its outcome on those values, if they are trusted. */
  readonly outcomes: (Outcome | undefined)[];
  /** By key: what those outcomes write. */
  readonly writes: readonly (ChargeWrite | undefined)[];
}

/** Undefined if no step is worth guessing. */
export function guessFor(batch: Batch, guesses: Guesses): Guess | undefined {
  const { steps, keys, keyIndexes } = batch;
  if (!steps.some(isWorthGuessing)) return undefined;
  const expected = new Array<string | null | undefined>(keys.length);
  let [next, keysSeen] = [0, 0];
  const applies = steps.map((step) => {
    const [isWorthIt, before] = [isWorthGuessing(step), keysSeen];
    let isKnown = isWorthIt;
    for (const end = next + step.addresses.length; next < end; next++) {
      const index = keyIndexes[next]!;
      keysSeen = Math.max(keysSeen, index + 1);
      if (isWorthIt) expected[index] ??= guesses.at(keys[index]!);
      isKnown &&= expected[index] !== TOO_LONG;
    }
    return isKnown && keysSeen - before === step.addresses.length;
  });
  const isTrusted = steps.map(({ kind }, i) => applies[i]! && guesses.trusts(kind));
  const { results, changed } = runBatch(partOf(batch, isTrusted), expected);
  let ran = 0;
  const outcomes = isTrusted.map((isRun) => {
    const result = isRun ? results[ran++] : undefined;
    return result instanceof Error ? undefined : result;
  });
  const writes = changed.map((written, i) => written && writeOf(keys[i]!, written));
  return { expected, applies, outcomes, writes };
}

/** What to remember of a value's text. */
export function memoOf(text: string): string {
  return text.length > MAX_LENGTH || text.includes(OTHER_ROWS) ? TOO_LONG : text;
}

/**
 * A step on one token bucket, with no hold, is not. The script runs such a charge faster than it could check a guess,
 * so the value is not remembered, and nor can the settlement be guessed.
 */
function isWorthGuessing({ entries, records }: Transaction): boolean {
  if (entries.length !== 1 || records.length > 0) return true;
  const { limits, op } = entries[0]!;
  return (
    limits.kind !== 'token-bucket' || op.type === 'endHold' || (op.type === 'charge' && op.hold !== undefined)
  );
}
