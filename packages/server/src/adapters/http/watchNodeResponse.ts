import type { Work } from '../Work.ts';

/** The parts of Node's `ServerResponse` that tell how it ends. */
interface NodeResponse {
  statusCode: number;
  readonly headersSent: boolean;
  readonly errored?: unknown;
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

/** Ends the work when the handler ends the response, or when the connection closes under a stream. */
export function watchNodeResponse(socket: NodeSocket, response: NodeResponse, work: Work): void {
  if (!work.isWatched) return;
  let closed = false;
  let timedOut = false;
  const timeOut = () => (timedOut = true);
  socket.once?.('timeout', timeOut);

  // Not on 'finish': that never comes after a hang-up, and is too late for a platform that stops at the response.
  const { end } = response;
  response.end = function (this: NodeResponse, ...args) {
    const left = closed || socket.destroyed || socket.readableEnded;
    void work.end(left ? 'abandoned' : response.statusCode >= 400 ? 'failed' : 'finished');
    return end.apply(this, args);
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
