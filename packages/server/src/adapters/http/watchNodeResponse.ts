import type { RunningCharge } from '../RunningCharge.ts';

/** The parts of Node's `ServerResponse` that tell how it ends. */
interface NodeResponse {
  statusCode: number;
  readonly headersSent: boolean;
  readonly errored?: unknown;
  readonly socket?: unknown;
  /** Over HTTP/2. */
  readonly stream?: unknown;
  getHeader(name: string): unknown;
  write(...args: never[]): unknown;
  end(...args: never[]): unknown;
  once(event: 'close', listener: () => void): unknown;
}

interface NodeSocket {
  readonly destroyed?: boolean;
  readonly readableEnded?: boolean;
  readonly errored?: unknown;
  once?(event: 'timeout', listener: () => void): unknown;
  off?(event: 'timeout', listener: () => void): unknown;
}

const holds = new WeakMap<object, { count: number; uncork(): void }>();

/** Ends the work when the handler ends the response, or when the connection closes under a stream. */
export function watchNodeResponse(socket: NodeSocket, response: NodeResponse, work: RunningCharge): void {
  if (!work.isWatched) return;
  let closed = false;
  let timedOut = false;
  const timeOut = () => (timedOut = true);
  socket.once?.('timeout', timeOut);

  let isEnded = false;
  function finish(): void {
    if (isEnded) return;
    isEnded = true;
    const left = closed || socket.destroyed || socket.readableEnded;
    const ending = work.end(left ? 'abandoned' : response.statusCode >= 400 ? 'failed' : 'finished');
    holdBack(response.stream ?? response.socket, ending);
  }

  // Not on 'finish': that never comes after a hang-up, and is too late for a platform that stops at the response.
  const { write, end } = response;
  response.end = function (this: NodeResponse, ...args) {
    finish();
    return end.apply(this, args);
  };
  // With a Content-Length, the client has its answer at the last byte, before `end` is called.
  let written = 0;
  response.write = function (this: NodeResponse, ...args) {
    const length = Number(response.getHeader('content-length'));
    if (length > 0) written += bytesOf(args[0]);
    if (length > 0 && written >= length) finish();
    return write.apply(this, args);
  };

  response.once('close', () => {
    closed = true;
    socket.off?.('timeout', timeOut);
    // A client can make the server close the socket too, by stalling or with junk. HTTP/2 does not say who closed.
    const byHandler = Boolean(response.errored) || !(socket.errored || timedOut || 'stream' in response);
    if (byHandler && !socket.readableEnded) void work.end('failed');
    else if (response.headersSent) void work.end('abandoned');
    // The handler may still be at work, and keeps its slots until it ends the response.
    else work.idle = true;
  });
}

function bytesOf(chunk: string | Uint8Array | undefined): number {
  return (typeof chunk === 'string' ? new TextEncoder().encode(chunk) : chunk)?.byteLength ?? 0;
}

/**
 * Keeps what is written from leaving until the store has freed the slot, so that the caller's next request finds it
 * free. To the framework the response has ended as usual.
 */
function holdBack(output: unknown, until: Promise<void>): void {
  const sink = Object(output) as { cork?(): void; uncork(): void; writableCorked: number };
  if (!sink.cork) return;
  const { uncork } = sink;
  sink.cork();
  sink.uncork = () => {};
  // Of several charges' holds, the last to end lets go.
  const held = holds.get(sink) ?? { count: 0, uncork };
  holds.set(sink, { ...held, count: held.count + 1 });
  void until.then(() => {
    const last = holds.get(sink)!;
    if (--last.count > 0) return;
    holds.delete(sink);
    sink.uncork = last.uncork;
    for (let corks = sink.writableCorked; corks > 0; corks--) sink.uncork();
  });
}
