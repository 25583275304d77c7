import { type Ending, endingOfThrow } from './RunningCharge.ts';
import type { Awaitable } from './types.ts';

/**
 * The same items, each through `pass`, and then one call of `ended` before the reader hears of the end. It is no
 * generator, whose `return` would wait for the next item.
 */
export function watchIterator<Item>(
  iterator: AsyncIterator<Item>,
  ended: (ending: Ending) => Promise<unknown>,
  pass: (item: Item) => Awaitable<Item> = (item) => item,
): AsyncIterableIterator<Item> {
  let ending: Promise<unknown> | undefined;
  let left = false;
  const end = (how: Ending) => (ending ??= ended(left ? 'abandoned' : how));
  async function watch(call: () => Awaitable<IteratorResult<Item>>): Promise<IteratorResult<Item>> {
    try {
      const next = await call();
      if (!next.done) return { done: false, value: await pass(next.value) };
      await end('finished');
      return next;
    } catch (error) {
      await end(endingOfThrow(error));
      throw error;
    }
  }
  return {
    next: (...args) => watch(() => iterator.next(...args)),
    return(value) {
      left = true;
      return watch(() => iterator.return?.(value) ?? { done: true, value });
    },
    throw(error) {
      left = true;
      return watch(() => iterator.throw?.(error) ?? Promise.reject(error));
    },
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
