import type { ExecutionResult } from 'graphql';
import type { Caller, ChargeReceipt } from '../../system/types.ts';
import { watchIterator } from '../watchIterator.ts';
import type { Bill } from './Bill.ts';
import { Increments, type Part } from './Increments.ts';
import { refuse, report } from './report.ts';

/**
 * Charges each event of a subscription before it is delivered. The first that is refused is replaced by the
 * refusal and ends the stream.
 */
export function chargeEvents(
  source: AsyncIterable<ExecutionResult>,
  bill: Bill,
  caller: Caller,
  ended: () => Promise<unknown>,
): AsyncIterableIterator<ExecutionResult> {
  const { terms, requested } = bill;
  let refused = false;
  let deferred: { parts: Increments; receipt: ChargeReceipt } | undefined;

  async function settleDeferred(whole: boolean): Promise<void> {
    const { parts, receipt } = deferred ?? {};
    deferred = undefined;
    if (parts) await receipt!.settle(bill.actual(parts.result, whole && !parts.failed));
  }

  async function pay(event: Part): Promise<ExecutionResult> {
    if (deferred) {
      deferred.parts.add(event);
      if (!event.hasNext) await settleDeferred(true);
      return event;
    }
    // An event with parts to come reserves its estimate, and settles with the last.
    const cost = event.hasNext ? requested : bill.actual(event);
    const paid = await terms.charge(cost, caller);
    if (!paid.ok) {
      refused = true;
      // A source that fails to close must not hide the refusal.
      events.return!().catch(() => {});
      return refuse(bill, paid, false);
    }
    if (event.hasNext) {
      deferred = { parts: new Increments(bill.addedKey), receipt: paid };
      deferred.parts.add(event);
    }
    return report(event, { terms, requested, actual: cost, states: paid.pools }, false);
  }

  const events = watchIterator(source[Symbol.asyncIterator](), () => settleDeferred(false).then(ended), pay);
  return { ...events, next: async () => (refused ? { done: true, value: undefined } : events.next()) };
}
