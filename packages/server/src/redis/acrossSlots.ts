import type { Bucket } from '../algorithms/types.ts';
import { Step } from '../store/Step.ts';
import { reversal } from '../store/settlement.ts';
import { isShort, transact } from '../store/transact.ts';
import type { Entry, Outcome } from '../store/types.ts';
import { isUncertain, UncertainError } from '../store/UncertainError.ts';

type Apply = (step: Step) => Promise<Outcome>;

/**
 * Runs a step whose entries lie in several Cluster slots, given as `parts`. A charge takes one part after
 * another and gives all back if one is refused or fails. In between it holds too much, never too little.
 */
export async function acrossSlots(step: Step, parts: Entry[][], apply: Apply): Promise<Outcome> {
  if (step.kind !== 'charge') {
    const steps = parts.map((entries) => new Step(step.kind, step.now, entries));
    return joined(step, parts, await Promise.all(steps.map(apply)));
  }

  const giveBack = async (part: Step, outcome: Outcome | undefined) => {
    const undo = outcome && reversal(part, outcome, step.now);
    if (undo) await apply(undo);
  };
  // A subject's own pools go first, so that a subject who is out of charge cannot hold a shared pool.
  const charges = parts
    .toSorted((a, b) => Number(a[0]!.subject === '') - Number(b[0]!.subject === ''))
    .map((entries) => new Step('charge', step.now, entries));
  const outcomes: Outcome[] = [];
  const giveAllBack = () => Promise.all(outcomes.map((outcome, i) => giveBack(charges[i]!, outcome)));

  try {
    for (const part of charges) {
      if (step.abandoned) throw new Error('The call was given up between two slots.');
      const outcome = await apply(part);
      outcomes.push(outcome);
      if (!outcome.ok) break;
    }
  } catch (cause) {
    // The caller is told of `cause`; a failure to give back has nothing to add to it.
    const cleanUp = [
      giveAllBack(),
      isUncertain(cause) && cause.outcome.then((late) => giveBack(charges[outcomes.length]!, late)),
    ];
    const cleaned = Promise.allSettled(cleanUp).then(() => undefined);
    if (isUncertain(cause)) throw new UncertainError(cause.cause, cleaned);
    await cleaned;
    throw cause;
  }

  const entries = charges.map((part) => part.entries);
  if (outcomes.at(-1)!.ok) return joined(step, entries, outcomes);

  // The refusal must name the longest wait, so the parts that were not reached are read.
  const unreached = entries.slice(outcomes.length).map((part) => apply(new Step('read', step.now, part)));
  const [, read] = await Promise.all([giveAllBack(), Promise.all(unreached)]);
  const before = outcomes.map((outcome, i) => {
    const undo = reversal(charges[i]!, outcome, step.now);
    return undo ? undone(charges[i]!, outcome, undo) : outcome;
  });
  const { buckets } = joined(step, entries, [...before, ...read]);
  return {
    ok: false,
    buckets,
    short: step.entries.flatMap((entry, i) => (isShort(entry, buckets[i]!) ? [i] : [])),
  };
}

/** The part's buckets as they were before it was charged. */
function undone(part: Step, outcome: Outcome, undo: Step): Outcome {
  const buckets = part.entries.map((entry, i) => {
    const entries = undo.entries.filter(({ pool }) => pool === entry.pool);
    return (
      transact({ kind: 'settle', now: undo.now, entries }, [outcome.buckets[i]]).buckets[0] ??
      outcome.buckets[i]!
    );
  });
  return { ...outcome, buckets };
}

/** One outcome, in the order of the step's entries. */
function joined(step: Step, parts: (readonly Entry[])[], outcomes: Outcome[]): Outcome {
  const buckets: Bucket[] = [];
  const short: number[] = [];
  outcomes.forEach((outcome, part) => {
    parts[part]!.forEach((entry, i) => {
      const index = step.entries.indexOf(entry);
      buckets[index] = outcome.buckets[i]!;
      if (outcome.short?.includes(i)) short.push(index);
    });
  });
  return { ok: true, buckets, short: short.length > 0 ? short : undefined };
}
