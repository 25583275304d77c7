import type { Bucket } from '../algorithms/types.ts';
import { Step } from './Step.ts';
import { reversal } from './settlement.ts';
import { applyOf, type Submit } from './submit.ts';
import { isShort, isWritten } from './transact.ts';
import type { Entry, Outcome } from './types.ts';
import { isUncertain, UncertainError } from './UncertainError.ts';

type Apply = (step: Step) => Promise<Outcome>;

/** A store made of places that cannot commit together, such as the slots of a Cluster. `submitAt` serves one place. */
export function splitting<Place>(
  placeOf: (entry: Entry) => Place,
  submitAt: (place: Place) => Submit,
): Submit {
  const submit: Submit = (job) => {
    const { step } = job;
    let places: Place[];
    try {
      places = step.entries.map(placeOf);
    } catch (error) {
      return job.reject(error);
    }
    if (places.every((place) => place === places[0])) return submitAt(places[0]!)(job);
    const parts = [...new Set(places)].map((place) => step.entries.filter((_, i) => places[i] === place));
    inParts(step, parts, apply).then(
      (outcome) => job.resolve(outcome),
      (cause) => job.reject(cause),
    );
  };
  const apply = applyOf(submit);
  return submit;
}

/**
 * A charge takes one part after another and gives all back if one is refused or fails. In between it holds too much,
 * never too little.
 */
async function inParts(step: Step, parts: Entry[][], apply: Apply): Promise<Outcome> {
  // A subject's own pools go first, so that a subject who is out of charge cannot hold a shared pool.
  const steps = parts
    .toSorted((a, b) => Number(a[0]!.subject === '') - Number(b[0]!.subject === ''))
    .map((entries) => new Step(step.kind, step.now, entries));
  try {
    if (step.kind === 'charge') return await chargeInTurn(step, steps, apply);
    return joined(step, steps, await Promise.all(steps.map(apply)));
  } catch (error) {
    // A part's late outcome is dealt with here. The system must not take it for that of the whole step.
    throw isUncertain(error)
      ? new UncertainError(error.cause, Promise.resolve(undefined), error.answered)
      : error;
  }
}

async function chargeInTurn(step: Step, parts: Step[], apply: Apply): Promise<Outcome> {
  const outcomes: Outcome[] = [];
  async function giveBack(outcome: Outcome | undefined, index: number): Promise<void> {
    const undo = outcome && reversal(parts[index]!, outcome, step.now);
    if (undo) await apply(undo);
  }

  try {
    for (const part of parts) {
      if (step.abandoned) throw new Error('The call was given up between two slots.');
      outcomes.push(await apply(part));
      if (!outcomes.at(-1)!.ok) break;
    }
  } catch (error) {
    // The caller is told of `error`; a failure to give back has nothing to add to it.
    if (isUncertain(error)) error.outcome.then((late) => giveBack(late, outcomes.length)).catch(() => {});
    await Promise.allSettled(outcomes.map(giveBack));
    throw error;
  }
  if (outcomes.at(-1)!.ok) return joined(step, parts, outcomes);

  // The refusal must name the longest wait, so the parts that were not reached are read.
  const reads = parts.slice(outcomes.length).map(({ entries }) => apply(new Step('read', step.now, entries)));
  const [unreached] = await Promise.all([Promise.all(reads), ...outcomes.map(giveBack)]);
  const before = outcomes.map((outcome, i) => uncharged(parts[i]!, outcome));
  const { buckets } = joined(step, parts, [...before, ...unreached]);
  const short = step.entries.flatMap((entry, i) => (isShort(entry, buckets[i]!) ? [i] : []));
  return { ok: false, buckets, short };
}

/** The part's buckets as they were before it was charged. */
function uncharged(part: Step, outcome: Outcome): Outcome {
  const buckets = outcome.buckets.map((bucket, i) =>
    isWritten(part, outcome, i) ? { ...bucket, spent: bucket.spent - part.entries[i]!.amount } : bucket,
  );
  return { ...outcome, buckets };
}

/** One outcome, in the order of the step's entries. */
function joined(step: Step, parts: Step[], outcomes: Outcome[]): Outcome {
  const buckets: Bucket[] = [];
  const short: number[] = [];
  outcomes.forEach((outcome, part) => {
    parts[part]!.entries.forEach((entry, i) => {
      const index = step.entries.indexOf(entry);
      buckets[index] = outcome.buckets[i]!;
      if (outcome.short?.includes(i)) short.push(index);
    });
  });
  return { ok: true, buckets, short: short.length > 0 ? short : undefined };
}
