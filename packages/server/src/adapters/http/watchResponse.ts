import type { RunningCharge } from '../RunningCharge.ts';

type Read = Awaited<ReturnType<ReadableStreamDefaultReader<Uint8Array>['read']>>;

/** The same answer, which ends the work when its body has been sent, has failed or is given up. */
export async function watchResponse(
  response: Response,
  work: RunningCharge,
  request: Partial<Pick<Request, 'method' | 'signal'>> | undefined,
): Promise<Response> {
  const failed = !response || response.status >= 400 || response.status === 0;
  if (failed || !work.isWatched || !response.body || response.body.locked || response.status < 200) {
    await work.end(failed ? 'failed' : 'finished');
    return response;
  }
  const reader = response.body.getReader();
  const { status, statusText, headers } = response;
  const copy = (body: BodyInit | null) => new Response(body, { status, statusText, headers });

  // A Response does not say whether its body is a stream. One that is all there at once has finished already.
  const ahead = [reader.read(), reader.read()];
  const [first, second] = (await atOnce(Promise.all(ahead))) ?? [];
  if (second?.done && (first!.done || first!.value instanceof Uint8Array)) {
    await work.end('finished');
    return copy((first!.value ?? null) as BodyInit | null);
  }

  // Servers drop the body of an answer to HEAD, neither read nor cancelled.
  if (request?.method === 'HEAD') {
    reader.cancel().catch(() => {});
    await work.end('finished');
    return copy(null);
  }

  const signal = request?.signal;
  work.idle = true;
  async function leave(reason: unknown): Promise<void> {
    await Promise.allSettled([work.end('abandoned'), reader.cancel(reason)]);
  }
  // A server that finds its client gone may never touch the body.
  const aborted = () => void work.end('abandoned');
  if (signal?.aborted) aborted();
  signal?.addEventListener('abort', aborted, { once: true });

  async function pull(controller: ReadableStreamDefaultController): Promise<void> {
    let next: Read;
    work.idle = false;
    try {
      next = await (ahead.shift() ?? reader.read());
    } catch (error) {
      await work.end('failed');
      throw error;
    }
    if (!next.done) return controller.enqueue(next.value);
    await work.end('finished');
    controller.close();
  }
  return copy(new ReadableStream({ pull, cancel: leave }, { highWaterMark: 0 }));
}

/** The promise's value if it needs no I/O and no timer; undefined if it does, or rejects. */
function atOnce<T>(promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve);
    const done = (value: T | undefined) => {
      clearTimeout(timer);
      resolve(value);
    };
    promise.then(done, () => done(undefined));
  });
}
