import type { ChargeReceipt } from '../../system/types.ts';
import { FAILED, REFUNDS_FAILURE } from '../symbols.ts';

/**
 * Where a model call stands. A `refused` call was never sent, and a `rejected` one cost nothing. A `step` has given what
 * a later call may go on from, such as a tool to run, and is `passed` once one does. Stop counts as `answered`.
 */
export type Outcome =
  'reserving' | 'refused' | 'running' | 'rejected' | 'failed' | 'step' | 'passed' | 'answered';

export type Teller = (outcome: Outcome) => Promise<void> | undefined;

const UNPAID: Outcome[] = ['refused', 'rejected'];
const UNSERVED: Outcome[] = [...UNPAID, 'failed', 'passed'];

const callsByReceipt = new WeakMap<object, { outcome: Outcome }[]>();

/**
 * Follows one model call of the request that `receipt` paid for. The request has failed if none of its calls has served
 * it or still may. It is given back if one was refused and none has cost anything. Neither depends on their order.
 */
export function followOutcome(receipt: Pick<ChargeReceipt, 'refund'> | undefined): Teller {
  if (!receipt) return () => undefined;
  const calls = callsByReceipt.get(receipt) ?? [];
  callsByReceipt.set(receipt, calls);
  const earlierSteps = calls.filter(({ outcome }) => outcome === 'step');
  const call: { outcome: Outcome } = { outcome: 'reserving' };
  calls.push(call);
  const allAre = (outcomes: Outcome[]) => calls.every(({ outcome }) => outcomes.includes(outcome));

  const tell: Teller = (outcome) => {
    call.outcome = outcome;
    if (outcome === 'running') for (const step of earlierSteps) step.outcome = 'passed';
    Reflect.set(receipt, FAILED, allAre(UNSERVED));
    const isRefused = allAre(UNPAID) && calls.some((each) => each.outcome === 'refused');
    // A refund is for good, and a later call may yet answer. So it is left to an adapter that will make it at the end.
    return isRefused && !Object(receipt)[REFUNDS_FAILURE] ? receipt.refund() : undefined;
  };
  tell('reserving');
  return tell;
}
