import type { ExecutionResult } from 'graphql';
import { kindOf } from '../../ledger/kinds/kindOf.ts';
import { poolOf } from '../../system/config/Pool.ts';
import type { Caller, Costs, IssuedReceipt } from '../../system/types.ts';
import type { Work } from '../Work.ts';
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
  work: Work,
): AsyncIterableIterator<ExecutionResult> {
  const { terms, requested } = bill;
  // The subscription holds its slots throughout, so its events take none.
  const withoutSlots = (costs: Costs) =>
    work.isWatched
      ? Object.fromEntries(
          Object.entries(costs).filter(([id]) => !kindOf(poolOf(terms.runtime.pools, id).limits).isLeased),
        )
      : costs;
  work.idle = true;
  let refused = false;
  let deferred: { parts: Increments; receipt: IssuedReceipt } | undefined;

  async function settleDeferred(whole: boolean): Promise<void> {
    const { parts, receipt } = deferred ?? {};
    deferred = undefined;
    if (parts) await receipt!.settle(withoutSlots(bill.actual(parts.result, whole && !parts.failed)));
  }

  async function pay(event: Part): Promise<ExecutionResult> {
    if (deferred) {
      deferred.parts.add(event);
      if (!event.hasNext) await settleDeferred(true);
      return event;
    }
    // An event with parts to come reserves its estimate, and settles with the last.
    const cost = event.hasNext ? requested : bill.actual(event);
    const paid = await terms.charge(withoutSlots(cost), caller);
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

  const events = watchIterator(
    source[Symbol.asyncIterator](),
    () => settleDeferred(false).then(() => work.end('finished')),
    pay,
  );
  return {
    ...events,
    async next() {
      work.idle = false;
      return refused ? { done: true, value: undefined } : events.next();
    },
    // A source that is waiting for its next event may never return.
    return() {
      void work.end('abandoned');
      return events.return!();
    },
  };
}
