/** Whether this runtime ties timers and I/O to the request that started them, as Cloudflare Workers does. */
export function requestsAreIsolated(): boolean {
  return 'WebSocketPair' in globalThis || 'EdgeRuntime' in globalThis;
}

export function sleep(ms: number, keepsProcessAlive = true): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms);
    if (!keepsProcessAlive) timer.unref?.();
  });
}

/** A short random pause that grows with the attempt, so that rivals for a row stop colliding. */
export function backOff(attempt: number): Promise<void> {
  return sleep(Math.random() * Math.min(2 ** attempt, 25));
}

/** Settles as `work` does, or rejects after `ms`. The timer does not keep the process alive. */
export function within<T>(ms: number, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const timer = setTimeout(() => reject(new Error(`The store did not answer within ${ms} ms.`)), ms);
    timer.unref?.();
    work.then(resolve, reject).then(() => clearTimeout(timer));
  });
}
