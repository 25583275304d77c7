import type { ExecutionResult } from 'graphql';
import type { Caller } from '../../system/types.ts';
import type { Bill } from './Bill.ts';

/**
 * Charges each event of a subscription before it is delivered. The first that is refused is replaced by the
 * refusal and ends the stream. It is no generator, whose `return` would wait for the next event.
 */
export function chargeEvents(
  source: AsyncIterable<ExecutionResult>,
  bill: Bill,
  caller: Caller,
): AsyncIterableIterator<ExecutionResult> {
  const events = source[Symbol.asyncIterator]();
  let ended = false;

  async function end(): Promise<IteratorResult<ExecutionResult>> {
    if (!ended) {
      ended = true;
      await events.return?.();
    }
    return { done: true, value: undefined };
  }

  return {
    async next() {
      if (ended) return end();
      const event = await events.next();
      if (event.done || ended) return { done: true, value: undefined };
      // The later parts of a deferred event were paid for with its first.
      if (!('data' in event.value) && 'hasNext' in event.value) return event;
      const cost = bill.actual(event.value);
      const paid = await bill.charge(cost, caller);
      if (paid.ok) return { done: false, value: bill.report(event.value, cost, paid.pools, false) };
      // A source that fails to close must not hide the refusal.
      end().catch(() => {});
      return { done: false, value: bill.refuse(paid, false) };
    },
    return: end,
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
