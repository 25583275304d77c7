import type { Address, Outcome } from '../../ledger/types.ts';
import type { ChargeOutcome, ChargeStep } from '../contract.ts';
import { isUncertain, UncertainError, UnsupportedError } from './errors.ts';
import { Step, stepBehind } from './Step.ts';

/** Whether this is the system's own step, and not a wrapper's copy with `keys` or `run` of its own. */
export function isOwnStep(step: ChargeStep): step is Step {
  return Object.hasOwn(step, 'addresses') && !Object.hasOwn(step, 'run');
}

/**
 * Serves a wrapper's step on a store that cannot just swap text, such as Redis. A trial run finds the system's step
 * behind it, which then runs under the wrapper's keys. Values that the wrapper has changed cannot be stored that way.
 */
export async function applyUnwrapped(
  plain: ChargeStep,
  apply: (step: Step) => Outcome | Promise<Outcome>,
): Promise<ChargeOutcome> {
  const missing = plain.keys.map(() => null);
  const trial = plain.run(missing);
  const inner = stepBehind(trial.outcome);
  const texts = ({ writes }: typeof trial) => writes.map(({ value }) => value).join();
  if (inner?.addresses.length !== missing.length || texts(trial) !== texts(inner.run(missing)))
    throw new UnsupportedError(
      "This store does its own arithmetic, so a wrapper may change a step's keys, but not its values or its outcome.",
    );
  // The trial was no conflict.
  inner.crowded = false;

  const { entries, records, keys } = inner;
  const moved = <A extends Address>(address: A, i: number): A =>
    plain.keys[i] === keys[i]
      ? address
      : { ...address, subject: '', pool: { ...address.pool, sharedKey: plain.keys[i]! } };
  const step = new Step(
    inner.kind,
    inner.now,
    entries.map(moved),
    records.map((record, i) => moved(record, entries.length + i)),
  );
  Object.defineProperty(step, 'abandoned', { get: () => plain.abandoned });
  step.markCrowded = () => inner.markCrowded();
  const restored = (outcome: Outcome): Outcome => ({
    ...outcome,
    effects: outcome.effects.map((effect, i) => ({ ...effect, entry: entries[i]! })),
  });
  try {
    return restored(await apply(step));
  } catch (error) {
    if (!isUncertain(error)) throw error;
    throw new UncertainError(
      error.cause,
      error.outcome.then((late) => late && restored(late)),
      error.answered,
    );
  }
}
