/** Thrown at once by a store that can never serve this kind of call. It is a mistake and no outage, so no policy applies. */
export class UnsupportedError extends TypeError {
  override readonly name = 'UnsupportedError';
}

/** By name, because a program can load the ESM and the CommonJS build side by side. */
export function isUnsupported(error: unknown): boolean {
  return error instanceof Error && error.name === 'UnsupportedError';
}
