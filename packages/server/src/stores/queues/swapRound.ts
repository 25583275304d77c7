import type { Outcome } from '../../ledger/types.ts';
import { type Batch, planBatch, runBatch, writesOf } from '../step/batch.ts';
import { UncertainError } from '../step/errors.ts';
import type { Step } from '../step/Step.ts';
import type { Guesses } from './Guesses.ts';

/** One key in a compare-and-swap. The cells of a group are written together or not at all. */
export interface Cell {
  readonly key: string;
  readonly group: number;
  readonly seen: string | null;
  /** Null if the key is only compared. */
  readonly value: string | null;
  readonly expiresAt: number | null;
}

/** A key of a group that was not written. */
export interface Blocked {
  readonly key: string;
  /** Somebody else holds it. */
  readonly locked?: boolean;
  /** The write failed and may have landed, so it must not be tried again. */
  readonly error?: Error;
  /** It has landed for certain, in spite of the error. */
  readonly hasLanded?: boolean;
}

/** A database that can read keys, and write them if they have not changed. Neither may wait for another's lock. */
export interface Swapper {
  read(keys: string[]): Promise<(string | null)[]>;
  /** Gives at least one key of each group that it did not write. */
  swap(cells: Cell[], now: number): Promise<Blocked[]>;
}

/** Hears how a round goes. A step that gets no answer must go round again. */
export interface RoundListener {
  /** From here on, a failure may have written something. */
  writing(): void;
  answer(index: number, result: Outcome | Error): void;
  /** A key has been written, or lost a race. */
  tried(key: string, blocked: Blocked | undefined): void;
}

/** Runs steps with one read, unless the values can be guessed, and one compare-and-swap. */
export async function swapRound(
  swapper: Swapper,
  steps: Step[],
  guesses: Guesses | undefined,
  listener: RoundListener,
): Promise<void> {
  const batch = planBatch(steps);
  const { keys } = batch;
  let values: (string | null)[] | undefined = guesses?.of(batch);
  let run = values && runBatch(batch, values);
  // Only a write proves a guess, so a key that would not be written must be read.
  const isGuess = keys.every((_, i) => run?.changed[i]);
  if (!values || !run || !isGuess) {
    values = await swapper.read(keys);
    run = runBatch(batch, values);
    for (const [i, key] of keys.entries()) guesses?.saw(key, values[i]);
  }

  const groups = groupsOf(batch);
  const indexOf = new Map(keys.map((key, i) => [key, i]));
  const groupOf = (key: string) => groups[indexOf.get(key)!]!;
  const writes = new Map(writesOf(batch, run.changed).map((write) => [write.key, write]));
  const writing = new Set(Array.from(writes.keys(), groupOf));
  let next = 0;
  const stepGroups = steps.map(({ addresses }) => {
    next += addresses.length;
    return groups[batch.keyIndexes[next - 1]!]!;
  });
  // A refusal or a read needs no turn.
  for (const [i, group] of stepGroups.entries()) if (!writing.has(group)) listener.answer(i, run.results[i]!);
  if (writing.size === 0) return;

  const cells = keys.flatMap((key, i): Cell | [] => {
    const { value = null, expiresAt = null } = writes.get(key) ?? {};
    return writing.has(groups[i]!)
      ? { key, group: groups[i]!, seen: values[i] ?? null, value, expiresAt }
      : [];
  });
  listener.writing();
  const blocked = await swapper.swap(cells, Math.min(...steps.map(({ now }) => now)));
  const failed = new Map(blocked.map((each) => [groupOf(each.key), each]));
  for (const { key, group, seen, value } of cells) {
    if (isGuess) guesses!.saw(key, failed.has(group) ? undefined : seen);
    if (failed.has(group) || value === null) continue;
    guesses?.wrote(key, value);
    listener.tried(key, undefined);
  }
  // A wrong guess is no race.
  if (!isGuess) for (const each of blocked) listener.tried(each.key, each);

  for (const [i, step] of steps.entries()) {
    const group = stepGroups[i]!;
    if (!writing.has(group)) continue;
    const { error, hasLanded } = failed.get(group) ?? {};
    const result = run.results[i]!;
    if (error && hasLanded && !(result instanceof Error)) {
      listener.answer(i, new UncertainError(error, Promise.resolve(result), true));
    } else if (error || !failed.has(group)) {
      listener.answer(i, error ?? result);
    } else if (!isGuess) {
      const alone = runBatch(
        planBatch([step]),
        step.keys.map((key) => values[indexOf.get(key)!]),
      );
      if (alone.writeCount === 0) listener.answer(i, alone.results[0]!);
      else step.markCrowded();
    }
  }
}

/** For each key, a number that it shares with every key that some chain of steps ties it to. */
function groupsOf({ steps, keys, keyIndexes }: Batch): number[] {
  const parents = keys.map((_, i) => i);
  const rootOf = (i: number): number => (parents[i] === i ? i : rootOf(parents[i]!));
  let next = 0;
  for (const { addresses } of steps) {
    const root = rootOf(keyIndexes[next]!);
    for (const end = next + addresses.length; next < end; next++) parents[rootOf(keyIndexes[next]!)] = root;
  }
  return parents.map((_, i) => rootOf(i));
}
