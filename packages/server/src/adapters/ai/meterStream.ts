/** A reader that leaves parts waiting for this long has gone. Version 7 of the SDK does not pass a cancellation on. */
const UNREAD_MS = 30_000;
/** A model may think for minutes without a word. */
const SILENT_MS = 600_000;
const MAX_PARTS_AHEAD = 100_000;

/**
 * Passes a model's stream on, and calls `settle` once before its reader hears of any end. It reads ahead of its reader,
 * so that the provider's report arrives even if nobody is listening. `stop` aborts the request to the provider.
 * `hear` is given each part, and says whether the reader is to have it.
 */
export function meterStream<Part extends { type: string }>(
  source: ReadableStream<Part>,
  stop: AbortController,
  hear: (part: Part) => boolean,
  settle: () => Promise<void>,
): { stream: ReadableStream<Part>; ended: Promise<void> } {
  const reader = source.getReader();
  const waiting: Part[] = [];
  let settling: Promise<void> | undefined;
  let end: { error: unknown } | 'done' | undefined;
  let wakeReader: (() => void) | undefined;
  let [readAt, heardAt] = [0, 0];
  let ticks = 0;

  const settleOnce = () => (settling ??= settle());
  const cancel = () => void reader.cancel(stop.signal.reason).catch(() => {});
  if (stop.signal.aborted) cancel();
  stop.signal.addEventListener('abort', cancel);

  const deadlines = setInterval(() => {
    ticks += 1000;
    if (waiting.length === 0) readAt = ticks;
    if (ticks - readAt >= UNREAD_MS || ticks - heardAt >= SILENT_MS)
      stop.abort(new Error("The model's stream has stalled."));
  }, 1000);
  deadlines.unref?.();

  async function pump(): Promise<void> {
    let ending: typeof end = 'done';
    try {
      for (let next = await reader.read(); !next.done; next = await reader.read()) {
        heardAt = ticks;
        if (!hear(next.value)) continue;
        if (next.value.type === 'finish') await settleOnce();
        if (waiting.push(next.value) > MAX_PARTS_AHEAD)
          stop.abort(new Error("Nobody is reading the model's stream."));
        wakeReader?.();
      }
      if (settling === undefined) stop.signal.throwIfAborted();
    } catch (error) {
      ending = { error };
    }
    clearInterval(deadlines);
    await settleOnce();
    end = ending;
    wakeReader?.();
  }

  const ended = pump();
  const stream = new ReadableStream<Part>(
    {
      async pull(controller) {
        while (waiting.length === 0 && end === undefined)
          await new Promise<void>((resolve) => (wakeReader = resolve));
        readAt = ticks;
        if (waiting.length > 0) controller.enqueue(waiting.shift()!);
        else if (end === 'done') controller.close();
        else controller.error(end!.error);
      },
      cancel(reason) {
        stop.abort(reason);
        return ended;
      },
    },
    { highWaterMark: 0 },
  );
  return { stream, ended };
}
