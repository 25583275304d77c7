import type { Address } from '../../ledger/types.ts';
import type { ChargeStore } from '../contract.ts';
import type { Step } from './Step.ts';

/** Part of a store that can be away while the others answer, and cannot commit together with them. */
export type Place = string | number;

/** What a built-in store tells the system beyond the contract. */
interface Traits {
  /** The pools that its options name, for the system to check. */
  readonly poolIds?: readonly string[];
  readonly placeOf?: (address: Address, step: Step) => Place;
}

const TRAITS = Symbol.for('chargepool.traits');

export function withTraits(store: ChargeStore, traits: Traits): ChargeStore {
  return Object.assign(store, { [TRAITS]: traits });
}

export function traitsOf(store: ChargeStore): Traits {
  return (store as { [TRAITS]?: Traits })[TRAITS] ?? {};
}
