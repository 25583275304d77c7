import { hasRecord, isRecord, paymentOf } from '../../stores/step/payment.ts';
import { Step } from '../../stores/step/Step.ts';
import type { Entry, Outcome } from '../../stores/step/types.ts';
import type { Pool } from '../config/config.ts';
import type { GuardedStore } from '../guard/GuardedStore.ts';
import { checkSettlement } from '../mistakes.ts';
import { attempt, type Runtime } from '../runtime.ts';
import type { ChargeReceipt, Costs, IssuedReceipt, Subject } from '../types.ts';
import type { Paid } from './once.ts';
import { actualAmounts, settlePaid } from './settle.ts';
import { statesAfter, statesOf } from './views.ts';

const DELIVERED = Symbol.for('chargepool.delivered');
const LEASE = Symbol.for('chargepool.lease');

const nothing = async () => {};

/** Whether `settle` was called with a bad amount. The work is done then, and its failure earns no refund. */
export function wasDelivered(receipt: ChargeReceipt): boolean {
  return DELIVERED in receipt;
}

export function markDelivered(receipt: ChargeReceipt): void {
  Object.defineProperty(receipt, DELIVERED, { value: true });
}

/** The shortest lease of a receipt's slots; undefined if it took none. */
export function leaseOf(receipt: ChargeReceipt): number | undefined {
  return (receipt as { [LEASE]?: number })[LEASE];
}

/** The receipt of a call that `skip` let through, so that handlers can settle without asking. */
export function skippedReceipt(): IssuedReceipt {
  return { ok: true, pools: [], settle: nothing, refund: nothing, release: nothing, renew: nothing };
}

/**
 * The receipt of a charge. It settles on the store that took the charge; with none, it only checks its input.
 * `recorded` is the charge as its record has it, if it has one.
 */
export function createReceipt(
  runtime: Runtime,
  charge: Step<Pool>,
  outcome: Outcome,
  store: GuardedStore | undefined,
  recorded?: Paid,
): IssuedReceipt {
  let settledWith: number | Costs | undefined;
  const settle = async (actual: number | Costs): Promise<void> => {
    const paid = recorded ?? paidBy(charge, outcome);
    let amounts: number[];
    try {
      amounts = actualAmounts(paid.entries, actual);
    } catch (error) {
      markDelivered(receipt);
      throw error;
    }
    checkSettlement(runtime.reporter, paid.entries, actual, settledWith);
    if (settledWith !== undefined || store === undefined) return;
    settledWith = actual;
    // A record that has expired may be another call's by now.
    if (paid.closing && paid.closing.chargedAt <= runtime.now()) return receipt.release();
    const settled = await settlePaid(runtime, store, paid, amounts, charge.subject, receipt.pools);
    showStates(receipt, settled.step, settled.outcome);
    if (settled.outcome?.ok) receipt.release = receipt.renew = nothing;
  };
  const receipt: IssuedReceipt = {
    ok: true,
    pools: statesOf(charge, outcome),
    settle,
    refund: () => settle(0),
    release: nothing,
    renew: nothing,
  };
  if (hasRecord(charge)) receipt.replayed = outcome.stale === true;
  if (store && charge.entries.some(isSlots))
    holdSlots(runtime, store, receipt, recorded ?? paidBy(charge, outcome), charge.subject);
  return receipt;
}

function isSlots({ limits }: Entry): boolean {
  return limits.algorithm === 'l';
}

function paidBy(charge: Step<Pool>, outcome: Outcome): Paid {
  const entries = charge.entries.filter((entry) => !isRecord(entry));
  return {
    entries,
    payments: entries.map((_, i) => paymentOf(charge, outcome, i)),
    closing: undefined,
    at: charge.now,
  };
}

function holdSlots(
  runtime: Runtime,
  store: GuardedStore,
  receipt: IssuedReceipt,
  { entries, payments }: Paid,
  subject: Subject,
): void {
  const held = entries.flatMap((entry, i) =>
    isSlots(entry) && payments[i]?.taken ? { ...entry, chargedAt: payments[i].at } : [],
  );
  if (held.length === 0) return;
  async function send(amountOf: (entry: Entry) => number): Promise<void> {
    const step = new Step(
      'settle',
      runtime.now(),
      held.map((entry) => ({ ...entry, amount: amountOf(entry) })),
      subject,
    );
    showStates(receipt, step, await attempt(runtime, store, step));
  }
  let releasing: Promise<void> | undefined;
  receipt.release = () => (releasing ??= send(({ amount }) => -amount));
  receipt.renew = () => releasing ?? send(() => 0);
  Object.defineProperty(receipt, LEASE, { value: Math.min(...held.map(({ limits }) => limits.interval)) });
}

function showStates(receipt: ChargeReceipt, step: Step<Pool>, outcome: Outcome | undefined): void {
  if (outcome) receipt.pools = statesAfter(receipt.pools, step, outcome);
}
