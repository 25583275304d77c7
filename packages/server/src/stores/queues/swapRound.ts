import type { Outcome } from '../../ledger/types.ts';
import type { ChargeWrite } from '../contract.ts';
import { planBatch, runBatch, writesOf } from '../step/batch.ts';
import { type Fate, UncertainError } from '../step/errors.ts';
import { inquire, type Step, type TextStep } from '../step/Step.ts';
import type { Guesses } from './Guesses.ts';
import type { Blocked, Cell, Swapper } from './Swapper.ts';
import { claimKey, type Turns } from './Turns.ts';

/** A step, and its keys. */
export interface Member {
  readonly step: TextStep;
  readonly keys: readonly string[];
}

/** Runs steps with one read, unless the values can be guessed, and one compare-and-swap. A step that gets no `answer` must go round again. */
export async function swapRound<M extends Member>(
  swapper: Swapper,
  members: M[],
  { guesses, turns }: { guesses: Guesses | undefined; turns: Turns },
  answer: (member: M, result: Outcome | Error) => void,
): Promise<void> {
  const startedAt = performance.now();
  const keys = keysOf(members);
  // A settlement must learn from its read that the connection is alive, while it can still be sent again.
  const mayGuess =
    members.every(({ step }) => isOwn(step) && step.kind === 'charge') && !turns.mustLook(keys);
  let values = mayGuess && guesses ? guessedValues(guesses, keys) : undefined;
  let run = values && runAll(members, values);
  // Only a write proves a guess, so a key that would not be written must be read.
  const isGuess = run?.writes.size === keys.length;
  if (!values || !run || !isGuess) {
    const watched = turns.watched(keys);
    const read = await readTexts(swapper, [...keys, ...watched.map(claimKey)]);
    if (turns.givesWay(watched, read.slice(keys.length))) return;
    values = new Map(keys.map((key, i) => [key, read[i] as string | null]));
    run = runAll(members, values);
    if (guesses) for (const [key, value] of values) saw(guesses, key, value);
  }

  const groups = groupsOf(members);
  const writing = new Set(Array.from(run.writes.keys(), groups));
  // A refusal or a read needs no turn.
  for (const [i, member] of members.entries())
    if (!writing.has(groups(member.keys[0]!))) answer(member, run.results[i]!);
  if (writing.size === 0) return;

  const cells = keys.flatMap((key): Cell | [] => {
    const { value = null, expiresAt = null } = run.writes.get(key) ?? {};
    const group = groups(key);
    return writing.has(group) ? { key, group, seen: values.get(key) ?? null, value, expiresAt } : [];
  });
  const now = Math.min(...members.map(({ step }) => step.now));
  const blocked = await swapper.swap(cells, now).catch((error) => {
    throw swapper.isRefusal?.(error) ? error : new UncertainError(error, 'unknown', true);
  });
  if (blocked.some(({ key }) => !values.has(key)))
    throw new UncertainError(
      new TypeError("The database's client did not say which rows it wrote."),
      'unknown',
      true,
    );
  const failed = new Map(blocked.map((each) => [groups(each.key), each]));
  for (const { key, group, seen, value } of cells) {
    if (isGuess) saw(guesses!, key, failed.has(group) ? undefined : seen);
    if (failed.has(group) || value === null) continue;
    guesses?.wrote(key, value);
    turns.won(key, startedAt);
  }

  const asked = new Map<Blocked, Promise<Fate | 'landed' | undefined>>();
  for (const [i, member] of members.entries()) {
    const group = groups(member.keys[0]!);
    const [result, failure] = [run.results[i]!, failed.get(group)];
    if (!writing.has(group)) continue;
    if (failure?.ask && !(result instanceof Error)) {
      const steps = members.map(({ step }) => step).filter(isOwn);
      if (!asked.has(failure)) asked.set(failure, inquire(steps, failure.ask));
      const fate = asked.get(failure)!.then((found) => (found === 'landed' ? result : (found ?? 'unknown')));
      answer(member, new UncertainError(failure.error, fate, true));
    } else if (!failure || failure.error) {
      answer(member, failure?.error ?? result);
    } else if (!isGuess) {
      const alone = runAll([member], values);
      if (alone.writes.size === 0) answer(member, alone.results[0]!);
      else member.step.markCrowded();
    }
  }

  // A wrong guess is no race.
  const lost = isGuess ? [] : blocked.filter(({ error }) => !error).map(({ key }) => key);
  const claimed = turns.lost(lost, values, startedAt, now);
  // A claim that fails is made again after the next loss.
  if (claimed.length > 0) await swapper.swap(claimed, now).catch(() => {});
}

/** A row that cannot be read must not pass for a missing one, which is a full bucket. */
async function readTexts(swapper: Swapper, keys: string[]): Promise<(string | null)[]> {
  const texts = await swapper.read(keys);
  if (texts.length === keys.length && texts.every((text) => text === null || typeof text === 'string'))
    return texts;
  throw new TypeError("The database's client did not give the stored values as text.");
}

/** A swap can prove only values that exist. */
function guessedValues(guesses: Guesses, keys: string[]): Map<string, string | null> | undefined {
  if (!guesses.trusts('charge') || !keys.every((key) => guesses.at(key))) return undefined;
  return new Map(keys.map((key) => [key, guesses.at(key)]));
}

/** Tells `guesses` what a key held: `undefined` if it was not what was expected. */
function saw(guesses: Guesses, key: string, value: string | null | undefined): void {
  const guess = guesses.at(key);
  if (guess !== null) guesses.judge('charge', guess === value);
  if (guess !== (value ?? null)) guesses.wrote(key, value);
}

function isOwn(step: TextStep): step is Step {
  return 'addresses' in step;
}

function keysOf(members: Member[]): string[] {
  const keys = new Set<string>();
  for (const member of members) for (const key of member.keys) keys.add(key);
  return [...keys];
}

/** Runs the steps in order. The system's own hand each other their values without turning them into text. */
function runAll(
  members: Member[],
  values: Map<string, string | null>,
): { results: (Outcome | Error)[]; writes: Map<string, ChargeWrite> } {
  const steps = members.map(({ step }) => step);
  if (steps.every(isOwn)) {
    const batch = planBatch(steps);
    const { results, changed } = runBatch(
      batch,
      batch.keys.map((key) => values.get(key)),
    );
    return { results, writes: new Map(writesOf(batch, changed).map((write) => [write.key, write])) };
  }
  const writes = new Map<string, ChargeWrite>();
  const results = members.map(({ step, keys }) => {
    try {
      const ran = step.run(keys.map((key) => writes.get(key)?.value ?? values.get(key)));
      for (const write of ran.writes) writes.set(write.key, write);
      return ran.outcome as Outcome;
    } catch (cause) {
      return cause instanceof Error ? cause : new Error("A wrapper's run() failed.", { cause });
    }
  });
  return { results, writes };
}

/** For each key, a number that it shares with every key that some chain of steps ties it to. */
function groupsOf(members: Member[]): (key: string) => number {
  const firstUsers = new Map<string, number>();
  const parents = members.map((_, i) => i);
  function rootOf(i: number): number {
    while (parents[i] !== i) i = parents[i]!;
    return i;
  }
  for (const [i, { keys }] of members.entries()) {
    for (const key of keys) {
      if (!firstUsers.has(key)) firstUsers.set(key, i);
      const [a, b] = [rootOf(i), rootOf(firstUsers.get(key)!)];
      parents[Math.max(a, b)] = Math.min(a, b);
    }
  }
  return (key) => rootOf(firstUsers.get(key)!);
}
