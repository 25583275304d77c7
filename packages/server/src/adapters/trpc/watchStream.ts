import { isObservable, tap } from '@trpc/server/observable';

/**
 * If a procedure's result is a stream, returns one that calls `finish` when it fails or runs out. A client
 * that leaves early causes neither, so it cannot earn a refund by hanging up.
 */
export function watchStream(data: unknown, finish: (failed: boolean) => Promise<void>): object | undefined {
  if (isObservable(data))
    return data.pipe(tap({ error: () => void finish(true), complete: () => void finish(false) }));
  if (typeof data !== 'object' || data === null || !(Symbol.asyncIterator in data)) return undefined;
  return (async function* () {
    try {
      yield* data as AsyncIterable<unknown>;
    } catch (error) {
      if (!(error instanceof Error && error.name === 'AbortError')) await finish(true);
      throw error;
    }
    await finish(false);
  })();
}
