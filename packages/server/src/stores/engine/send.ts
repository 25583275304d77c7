import type { Outcome } from '../../ledger/types.ts';
import { runInParts } from '../places/runInParts.ts';
import type { Backend, Place, Step, WriteStatus } from './Step.ts';

/** The place of each of a step's keys, if the store has several. */
export function placesOf({ placeOf }: Backend, step: Step): readonly Place[] | undefined {
  step.places ??= placeOf && step.addresses.map((address) => placeOf(address, step));
  return step.places;
}

/** `Backend.submit`, part by part if the step's keys lie in several places. It sets no deadline. */
export function submitTo(backend: Backend, step: Step): Outcome | undefined {
  const places = placesOf(backend, step);
  if (!places?.some((place) => place !== places[0])) return backend.submit(step, places?.[0]);
  return step.follow(runInParts((part) => send(backend, part), step));
}

/** `submitTo`, as a promise. */
export async function send(backend: Backend, step: Step): Promise<Outcome> {
  return submitTo(backend, step) ?? step.answer();
}

/**
 * Sends `child` in place of `step`. `adapt` turns the child's outcome into the step's, once, even if it is found out late.
 * If a wrapper has sent the step to another store first, `askEarlier` tells whether it landed there.
 */
export function delegate(
  step: Step,
  child: Step,
  backend: Backend,
  adapt: (outcome: Outcome) => Outcome,
  askEarlier?: Step['findOut'],
): Outcome | Promise<Outcome> {
  let adapted: Outcome | undefined;
  const adaptOnce = (outcome: Outcome) => (adapted ??= adapt(outcome));
  async function findOut(): Promise<WriteStatus> {
    child.isWithdrawn = true;
    const earlier = (await askEarlier?.(step)) ?? 'not-written';
    if (earlier !== 'not-written') return earlier;
    const status = adapted ?? (await child.findOut?.(child)) ?? 'not-written';
    return typeof status === 'object' ? adaptOnce(status) : status;
  }
  step.findOut = findOut;
  const outcome = submitTo(backend, child);
  return outcome ? adaptOnce(outcome) : child.answer().then(adaptOnce);
}
