import type { Outcome } from '../../ledger/types.ts';

/** A store's failure after which the step may or may not have run. */
export class UncertainError extends Error {
  override readonly name = 'UncertainError';
  /** Resolves once the store has found out: to the outcome if the step ran. It never rejects. */
  readonly outcome: Promise<Outcome | undefined>;

  /** The store is up, and refused this attempt. Only an earlier one, made by the driver, may have run. */
  readonly answered: boolean;

  constructor(cause: unknown, outcome: Promise<Outcome | undefined>, answered = false) {
    super('The store did not say whether the step ran.', { cause });
    this.outcome = outcome;
    this.answered = answered;
  }
}

/** Thrown at once by a store that can never serve this kind of call. It is a mistake and no outage, so no policy applies. */
export class UnsupportedError extends TypeError {
  override readonly name = 'UnsupportedError';
}

export class DamagedError extends Error {
  override readonly name = 'DamagedError';

  constructor(key: string) {
    super(`The value at ${key} is damaged or not chargepool's. topOff() replaces it.`);
  }
}

// These go by name, because a program can load the ESM and the CommonJS build side by side.

export function isUnsupported(error: unknown): boolean {
  return error instanceof Error && error.name === 'UnsupportedError';
}

export function isDamaged(error: unknown): boolean {
  return error instanceof Error && error.name === 'DamagedError';
}

export function isUncertain(error: unknown): error is UncertainError {
  return error instanceof Error && error.name === 'UncertainError';
}
