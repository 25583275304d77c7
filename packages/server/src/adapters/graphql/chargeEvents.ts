import type { ExecutionResult } from 'graphql';
import type { Caller, ChargeReceipt, Costs } from '../../system/types.ts';
import type { RunningCharge } from '../RunningCharge.ts';
import { watchIterator } from '../watchIterator.ts';
import type { Bill } from './Bill.ts';
import { Increments, type Part } from './Increments.ts';
import { Payments, withoutSlots } from './Payments.ts';
import { isFinalRefusal } from './refusal.ts';
import { refuse, report } from './report.ts';

/**
 * Charges each event of a subscription before it is delivered. The first that is refused is replaced by the
 * refusal and ends the stream. `ended` is called once the source has closed.
 */
export function chargeEvents(
  source: AsyncIterable<ExecutionResult>,
  bill: Bill,
  caller: Caller,
  work: RunningCharge,
  ended: () => Promise<void>,
): AsyncIterableIterator<ExecutionResult> {
  const { terms, requested } = bill;
  work.idle = true;
  bill.reset();
  let refused = false;
  let deferred: { parts: Increments; receipt: ChargeReceipt } | undefined;

  /** What has run since the event before. */
  function costOf(...found: Parameters<Bill['read']>): Costs {
    bill.read(...found);
    const cost = withoutSlots(terms, bill.actual());
    bill.reset();
    return cost;
  }

  async function settleDeferred(isWhole: boolean): Promise<void> {
    if (!deferred) return;
    const { parts, receipt } = deferred;
    deferred = undefined;
    const cost = Object.entries(costOf(parts.result, parts.ending(isWhole)));
    await receipt.settle(Object.fromEntries(cost.filter(([id]) => Object.hasOwn(requested, id))));
  }

  async function pay(event: Part): Promise<ExecutionResult> {
    if (isFinalRefusal(event)) return event;
    if (deferred) {
      deferred.parts.add(event);
      if (!event.hasNext) await settleDeferred(true);
      return event;
    }
    // An event with parts to come reserves its estimate, and settles with the last.
    const cost = event.hasNext ? withoutSlots(terms, requested) : costOf(event, 'clean');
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

  async function close(): Promise<void> {
    await settleDeferred(false);
    // Resolvers may have run for an event that was never delivered.
    const payments = new Payments(bill, caller);
    payments.followUp(bill.tally?.hasRun ? {} : bill.actual());
    if (bill.tally?.hasRun) payments.catchUp();
    await ended();
  }

  const events = watchIterator(source[Symbol.asyncIterator](), close, pay);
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
