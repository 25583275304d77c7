/**
 * Where buckets live. A store holds text under keys and makes each step atomic. It needs no arithmetic.
 *
 * @example
 * const store: ChargeStore = {
 *   async apply(step) {
 *     while (!step.abandoned) {
 *       const values = await read(step.keys);
 *       const { writes, outcome } = step.run(values);
 *       if (writes.length === 0 || (await writeIfUnchanged(step.keys, values, writes))) return outcome;
 *     }
 *     throw new Error('Too much contention');
 *   },
 * };
 */
export interface ChargeStore {
  /** Reads `step.keys`, calls `step.run` and stores its writes, all as one atomic action. Throws on failure. */
  apply(step: ChargeStep): ChargeOutcome | Promise<ChargeOutcome>;
  /**
   * Gives each stored write whose key starts with `start`, once, in any order. It may give those that have expired.
   * Keys are written and removed while it runs. `listBalances`, `exportBuckets` and `eraseSubject` need it.
   * It may leave out the keys that do not contain the text `containing`.
   */
  listKeys?(start: string, containing?: string): AsyncIterable<ChargeWrite> | Iterable<ChargeWrite>;
  /** Deletes up to 200 keys, of which some may be missing. It need not be atomic. `eraseSubject` needs it. */
  removeKeys?(keys: readonly string[]): unknown;
}

/** One atomic action on one or more buckets. */
export interface ChargeStep {
  /** The keys to read. They are distinct and hold no control characters. */
  readonly keys: readonly string[];
  /** The system's clock, in epoch milliseconds. */
  readonly now: number;
  /** What the step is for, such as `'charge'`, `'read'` or `'settle'`. It is for a wrapper's log. */
  readonly kind?: string;
  /** Turns true once the step is no longer wanted. A store may then give up. */
  readonly abandoned: boolean;
  /**
   * Takes the values of `keys`, in order, with null or undefined for a missing one. It is pure, so it may be
   * called again after a conflict. It throws if a value is damaged.
   */
  run(values: readonly (string | null | undefined)[]): { writes: ChargeWrite[]; outcome: ChargeOutcome };
}

/** A value to store. It may be deleted from `expiresAt` (epoch milliseconds) on, and never if that is null. */
export interface ChargeWrite {
  key: string;
  value: string;
  expiresAt: number | null;
}

/** What `step.run` decided. A store hands it back as it is. */
export interface ChargeOutcome {
  readonly ok: boolean;
}
