/**
 * The word that starts a Redis error, such as NOSCRIPT. Only the start is read, because Upstash appends the
 * whole command, subjects included.
 */
export function errorCode(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  return /^(?:Command (?:failed|\d+ \[ \w+ \] failed): )?(\w*)/.exec(message)![1]!;
}
