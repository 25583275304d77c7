import type { ChargeStore } from '../contract.ts';
import type { Step } from './Step.ts';

/** What a built-in store tells the system beyond the contract. */
interface Traits {
  /** The pools that its options name, for the system to check. */
  readonly poolIds?: readonly string[];
  /** Whether a step needs a place that can be away while the others answer. */
  readonly isFar?: (step: Step) => boolean;
}

const TRAITS = Symbol.for('chargepool.traits');

export function withTraits(store: ChargeStore, traits: Traits): ChargeStore {
  return Object.assign(store, { [TRAITS]: traits });
}

export function traitsOf(store: ChargeStore): Traits {
  return (store as { [TRAITS]?: Traits })[TRAITS] ?? {};
}
