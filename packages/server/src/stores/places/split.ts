import type { Address, Outcome } from '../../ledger/types.ts';
import type { Place } from '../step/backend.ts';
import type { Step, Submit } from '../step/Step.ts';
import { chargeInParts } from './chargeInParts.ts';
import { Parts } from './Parts.ts';
import { settleInParts } from './settleInParts.ts';

/** A store made of places that cannot commit together, such as the slots of a Cluster. `submitAt` serves one place. */
export function splitting<At extends Place>(
  placeOf: (address: Address, step: Step) => At,
  submitAt: (place: At) => Submit,
): Submit {
  return (job) => {
    const { step } = job;
    let places: At[];
    try {
      places = step.addresses.map((address) => placeOf(address, step));
    } catch (error) {
      return job.reject(error);
    }
    if (places.every((place) => place === places[0])) return submitAt(places[0]!)(job);
    run(new Parts(step, places, (place) => submitAt(place as At))).then(
      (outcome) => job.resolve(outcome),
      (cause) => job.reject(cause),
    );
  };
}

async function run(parts: Parts): Promise<Outcome> {
  const { kind, entries } = parts.step;
  if (kind === 'read') return parts.joined(await parts.read(parts.all));
  // A transfer between two places is not run. Its caller then makes two steps of it, and knows that both places answer.
  if (entries[0]?.op.type === 'send')
    return { ...parts.joined(await parts.read(parts.all)), ok: false, status: 'payers-apart' };
  return kind === 'charge' || kind === 'grant' ? chargeInParts(parts) : settleInParts(parts);
}
