/** valkey-glide puts a name of its own in place of the commonest words. */
const GLIDE = /^An error was signalled by the server:? ?- (\w+?)(?:Error)?:/;
const GLIDE_WORDS: Record<string, string> = { Response: 'ERR', BusyLoading: 'LOADING' };

/**
 * The word that starts a Redis error, such as NOSCRIPT. Only the start is read, because Upstash appends the
 * whole command, subjects included.
 */
export function errorCode(error: unknown): string {
  const message = error instanceof Error ? error.message : String(error);
  const name = GLIDE.exec(message)?.[1];
  if (name !== undefined) return GLIDE_WORDS[name] ?? name.toUpperCase();
  return /^(?:Command (?:failed|\d+ \[ \w+ \] failed): )?(\w*)/.exec(message)![1]!;
}
