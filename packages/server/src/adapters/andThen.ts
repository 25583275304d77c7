import type { Awaitable } from './types.ts';

/** `next(await value)`, but with no promise where `value` is none. */
export function andThen<T, R>(value: Awaitable<T>, next: (value: T) => Awaitable<R>): Awaitable<R> {
  const isThenable = typeof (value as Promise<T> | null | undefined)?.then === 'function';
  return isThenable ? Promise.resolve(value).then(next) : next(value as T);
}
