import type { ChargeState } from '@chargepool/wire';
import { isSlots } from '../../ledger/kinds/states.ts';
import type { ChargeLine } from '../../ledger/settlement.ts';
import type { Outcome } from '../../ledger/types.ts';
import { DELIVERED, LEASE } from '../../sharedSymbols.ts';
import { show } from '../../show.ts';
import { Step } from '../../stores/engine/Step.ts';
import type { GuardedStore } from '../guard/GuardedStore.ts';
import { checkRefund, checkSettlement } from '../mistakes.ts';
import type { Runtime } from '../runtime.ts';
import type { ChargeReceipt, Costs } from '../types.ts';
import { chargeIdOf, type Paid } from './Paid.ts';
import { actualAmounts, settlePaid } from './settle.ts';
import { statesAfter } from './states.ts';

const nothing = async () => {};

// A key's id is a digest, which takes as long as the rest of the charge, and few callers read it. All receipts share one
// getter, because V8 would keep one of their own, and the charge that it refers to, until its next full collection.
const PAID = Symbol();
const LAZY_ID = {
  enumerable: true,
  get(this: { [PAID]: Paid }) {
    return chargeIdOf(this[PAID]);
  },
};

/** Notes that `settle` was called with a bad amount. The work is done then, and adapters must not refund it. */
export function markDelivered(receipt: ChargeReceipt): void {
  Object.defineProperty(receipt, DELIVERED, { value: true });
}

/**
 * The receipt of a charge. It settles on `store`, which took the charge. Without a store, `settle` only checks its
 * input.
 */
export function createReceipt(
  runtime: Runtime,
  paid: Paid,
  states: ChargeState[],
  store: GuardedStore | undefined,
): ChargeReceipt {
  let settledWith: number | Costs | undefined;
  const settle = async (actual: number | Costs): Promise<void> => {
    let amounts: number[];
    try {
      amounts = actualAmounts(runtime, paid.lines, actual);
    } catch (error) {
      markDelivered(receipt);
      throw error;
    }
    checkSettlement(runtime.reporter, paid.lines, actual, settledWith);
    if (settledWith !== undefined || store === undefined) return;
    settledWith = actual;
    const { step, answer } = settlePaid(runtime, store, paid, amounts, receipt.pools);
    const outcome = await answer;
    showStates(receipt, step, outcome);
    if (outcome?.ok) receipt.release = receipt.renew = nothing;
    if (outcome?.status !== 'record-conflict') return;
    reportIfForgotten(runtime, paid, step, outcome);
    await receipt.release();
  };
  const receipt: ChargeReceipt = {
    ok: true,
    chargeId: paid.key ? paid.chargeId! : chargeIdOf(paid),
    pools: states,
    settle,
    refund(given?: unknown) {
      checkRefund(runtime.reporter, given);
      return settle(0);
    },
    release: nothing,
    renew: nothing,
  };
  if (receipt.chargeId === undefined)
    Object.defineProperty(Object.defineProperty(receipt, PAID, { value: paid }), 'chargeId', LAZY_ID);
  if (store && paid.lines.some(hasSlots)) keepSlots(runtime, store, receipt, paid);
  return receipt;
}

/** Without its record, nobody can tell whether another process has settled the charge. So it stays as it is. */
function reportIfForgotten({ events }: Runtime, { key, origin }: Paid, step: Step, outcome: Outcome): void {
  if (key!.record.expiresAt > step.now && outcome.records[0]!.text !== '') return;
  const message = `The idempotencyKey ${show(origin.idempotencyKey)} is forgotten, so its charge stays as it was. Give a longer remember.`;
  events.storeError(step, new Error(message), 'A settlement was dropped');
}

function hasSlots({ entry, payment }: ChargeLine): boolean {
  return isSlots(entry.limits) && payment !== undefined && payment.taken > 0;
}

function keepSlots(
  runtime: Runtime,
  store: GuardedStore,
  receipt: ChargeReceipt,
  { lines, origin }: Paid,
): void {
  const held = lines.filter(hasSlots);
  async function send(type: 'release' | 'renew'): Promise<void> {
    const entries = held.map(({ entry, payment }) => ({ ...entry, op: { type, holder: payment!.holder! } }));
    const step = new Step(runtime, 'settle', entries, origin);
    showStates(receipt, step, await store.ask(step));
  }
  let releasing: Promise<void> | undefined;
  receipt.release = () => (releasing ??= send('release'));
  receipt.renew = () => releasing ?? send('renew');
  Object.defineProperty(receipt, LEASE, {
    value: Math.min(...held.map(({ entry }) => entry.limits.interval)),
  });
}

function showStates(receipt: ChargeReceipt, step: Step, outcome: Outcome | undefined): void {
  if (outcome) receipt.pools = statesAfter(receipt.pools, step, outcome);
}
