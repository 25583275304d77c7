import type { Outcome, Transaction } from '../../ledger/types.ts';
import type { ChargeWrite } from '../contract.ts';
import type { Guesses } from '../queues/Guesses.ts';
import { type Batch, partOf, runBatch, writeOf } from '../step/batch.ts';

// Lua is slow, and every server shares it. So a step whose values this process can guess, as a settlement's from its
// charge, is run here first. The script stores the result if it finds those values, and otherwise runs the step itself.
// A wrong guess thus costs no trip.

/** What this process makes of a batch before it is sent. */
export interface Guess {
  /** By key: the text that it is thought to hold, or null for none. Undefined if only plain steps have the key. */
  readonly expected: (string | null | undefined)[];
  /** By step: whether it is the first in the batch to have each of its keys, so that `expected` applies to it. */
  readonly isFirst: boolean[];
  /** By step: its outcome on those values, if they are trusted. */
  readonly outcomes: (Outcome | undefined)[];
  /** By key: what those outcomes write. */
  readonly writes: readonly (ChargeWrite | undefined)[];
}

/** Undefined if all the steps are plain. */
export function guessFor(batch: Batch, guesses: Guesses): Guess | undefined {
  const { steps, keys, keyIndexes } = batch;
  if (steps.every(isPlain)) return undefined;
  const expected = new Array<string | null | undefined>(keys.length);
  let [next, keysSeen] = [0, 0];
  const isFirst = steps.map((step) => {
    const [isGuessable, before] = [!isPlain(step), keysSeen];
    for (const end = next + step.addresses.length; next < end; next++) {
      const index = keyIndexes[next]!;
      keysSeen = Math.max(keysSeen, index + 1);
      if (isGuessable) expected[index] ??= guesses.at(keys[index]!);
    }
    return isGuessable && keysSeen - before === step.addresses.length;
  });
  const isTrusted = steps.map(({ kind }, i) => isFirst[i]! && guesses.trusts(kind));
  const { results, changed } = runBatch(partOf(batch, isTrusted), expected);
  let ran = 0;
  const outcomes = isTrusted.map((isRun) => {
    const result = isRun ? results[ran++] : undefined;
    return result instanceof Error ? undefined : result;
  });
  const writes = changed.map((written, i) => written && writeOf(keys[i]!, written));
  return { expected, isFirst, outcomes, writes };
}

/**
 * One token bucket, with no hold. The script runs such a charge faster than it could check a guess, so the value is not
 * remembered, and nor can the settlement be guessed.
 */
function isPlain({ entries, records }: Transaction): boolean {
  if (entries.length !== 1 || records.length > 0) return false;
  const { limits, op } = entries[0]!;
  return limits.kind === 'token-bucket' && op.type !== 'endHold' && !(op.type === 'charge' && op.hold);
}
