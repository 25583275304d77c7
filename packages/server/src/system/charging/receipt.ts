import type { ChargeState } from '@chargepool/wire';
import { isSlots } from '../../ledger/kinds/states.ts';
import type { ChargeLine } from '../../ledger/settlement.ts';
import type { Outcome } from '../../ledger/types.ts';
import { DELIVERED, LEASE } from '../../sharedSymbols.ts';
import { show } from '../../show.ts';
import { Call } from '../Call.ts';
import type { Pool } from '../config/Pool.ts';
import type { GuardedStore } from '../guard/GuardedStore.ts';
import { checkRefund, checkSettlement } from '../mistakes.ts';
import { attempt, type Runtime } from '../runtime.ts';
import type { ChargeReceipt, Costs, IssuedReceipt } from '../types.ts';
import { newChargeId } from './ids.ts';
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
  return {
    ok: true,
    chargeId: newChargeId(),
    pools: [],
    settle: nothing,
    refund: nothing,
    release: nothing,
    renew: nothing,
  };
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
): IssuedReceipt {
  let settledWith: number | Costs | undefined;
  const settle = async (actual: number | Costs): Promise<void> => {
    let amounts: number[];
    try {
      amounts = actualAmounts(paid.lines, actual);
    } catch (error) {
      markDelivered(receipt);
      throw error;
    }
    checkSettlement(runtime.reporter, paid.lines, actual, settledWith);
    if (settledWith !== undefined || store === undefined) return;
    settledWith = actual;
    const { call, answer } = settlePaid(runtime, store, paid, amounts, receipt.pools);
    const outcome = await answer;
    showStates(receipt, call, outcome);
    if (outcome?.ok) receipt.release = receipt.renew = nothing;
    if (outcome?.status !== 'record-conflict') return;
    reportIfForgotten(runtime, paid, call, outcome);
    await receipt.release();
  };
  const receipt: IssuedReceipt = {
    ok: true,
    chargeId: paid.key ? paid.chargeId : chargeIdOf(paid),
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
function reportIfForgotten({ events }: Runtime, { key, origin }: Paid, call: Call, outcome: Outcome): void {
  if (key!.record.expiresAt > call.now && outcome.records[0]!.text !== '') return;
  const message = `The idempotencyKey ${show(origin.idempotencyKey)} is forgotten, so its charge stays as it was. Give a longer remember.`;
  events.storeError(call, new Error(message), 'A settlement was dropped');
}

function hasSlots({ entry, payment }: ChargeLine): boolean {
  return isSlots(entry.limits) && payment !== undefined && payment.taken > 0;
}

function keepSlots(
  runtime: Runtime,
  store: GuardedStore,
  receipt: IssuedReceipt,
  { lines, origin }: Paid,
): void {
  const held = lines.filter(hasSlots);
  async function send(type: 'release' | 'renew'): Promise<void> {
    const entries = held.map(({ entry, payment }) => ({ ...entry, op: { type, holder: payment!.holder! } }));
    const call = new Call('settle', runtime.now(), entries, origin);
    showStates(receipt, call, await attempt(runtime, store, call));
  }
  let releasing: Promise<void> | undefined;
  receipt.release = () => (releasing ??= send('release'));
  receipt.renew = () => releasing ?? send('renew');
  Object.defineProperty(receipt, LEASE, {
    value: Math.min(...held.map(({ entry }) => entry.limits.interval)),
  });
}

function showStates(receipt: ChargeReceipt, call: Call, outcome: Outcome<Pool> | undefined): void {
  if (outcome) receipt.pools = statesAfter(receipt.pools, call, outcome);
}
