/** The store can never serve this kind of call. That is a mistake and no outage, so `onStoreError` does not apply. */
export class UnsupportedError extends TypeError {
  override readonly name = 'UnsupportedError';
}

/** A key holds something that is not a value of ours. Sending the step again cannot help. */
export class DamagedError extends Error {
  override readonly name = 'DamagedError';
}

/** Wraps a driver's error, as its `cause`, to say that the store cannot be reached. Such failures open the circuit breaker. */
export class UnreachableError extends Error {
  override readonly name = 'UnreachableError';
}

/** Goes by name, because a program can load the ESM and the CommonJS build side by side. */
export function isError(
  error: unknown,
  name: 'UnsupportedError' | 'DamagedError' | 'UnreachableError',
): error is Error {
  return error instanceof Error && error.name === name;
}

/** The driver's own error. */
export function causeOf(error: unknown): unknown {
  return isError(error, 'UnreachableError') ? error.cause : error;
}
