import type { ExecutionResult } from 'graphql';
import type { RunningCharge } from '../RunningCharge.ts';
import type { Awaitable } from '../types.ts';
import { watchIterator } from '../watchIterator.ts';
import type { Bill } from './Bill.ts';
import { Increments, type Part } from './Increments.ts';

/** Settles an incremental result before its last part is delivered, or as soon as it is dropped. */
export function settleAtEnd(
  stream: AsyncIterable<Part>,
  bill: Bill,
  work: RunningCharge,
  settle: (result: ExecutionResult, ending: Parameters<Bill['read']>[1]) => Awaitable<unknown>,
  first?: Part,
): AsyncIterableIterator<Part> {
  const parts = new Increments(bill.addedKey);
  if (first) parts.add(first);
  work.idle = true;
  let settling: Promise<unknown> | undefined;
  const end = (isWhole: boolean) =>
    (settling ??= Promise.resolve(settle(parts.result, parts.ending(isWhole))));
  const watched = watchIterator(
    stream[Symbol.asyncIterator](),
    () => end(false),
    async (part) => {
      parts.add(part);
      if (part.hasNext === false) await end(true);
      return part;
    },
  );
  return {
    ...watched,
    next() {
      work.idle = false;
      return watched.next();
    },
    // The executor's own `return` may wait for a part that never comes.
    return() {
      bill.terms.runtime.reporter.background(end(false));
      return watched.return!();
    },
  };
}
