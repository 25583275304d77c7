import type { ChargeState } from '@chargepool/wire';
import { withoutHolds } from '../../ledger/codec/payment.ts';
import { type ChargeLine, settlement } from '../../ledger/settlement.ts';
import type { Outcome, RecordEntry } from '../../ledger/types.ts';
import { show } from '../../show.ts';
import { type Origin, recordStep, Step } from '../../stores/engine/Step.ts';
import { failUnavailable } from '../ChargeRefusedError.ts';
import type { GuardedStore } from '../guard/GuardedStore.ts';
import { checkSettlement } from '../mistakes.ts';
import type { Runtime } from '../runtime.ts';
import type { Caller, Costs, SettleOptions } from '../types.ts';
import { amountsByPool } from './amounts.ts';
import { keyRecord, recordedCharge, VERSION, withWrite } from './keyRecord.ts';
import { chargeIdOf, type Paid, recordedPaid } from './Paid.ts';
import { isPriced } from './payers.ts';
import { statesAfter } from './states.ts';

/** The amount of each line after a settlement. */
export function actualAmounts(
  runtime: Runtime,
  lines: readonly ChargeLine[],
  actual: number | Costs,
): number[] {
  return amountsByPool(
    runtime,
    lines.map(({ entry }) => entry),
    actual,
    'the actual cost',
  );
}

/**
 * Settles a charge on one store, and reports it. The answer is undefined if the store failed, and a conflict if its record
 * is no longer open. `known` are the states before it, for the buckets that it leaves alone.
 */
export function settlePaid(
  runtime: Runtime,
  store: GuardedStore,
  paid: Paid,
  amounts: number[],
  known?: ChargeState[],
): { step: Step; answer: Promise<Outcome | undefined> } {
  const entries = settlement(paid.lines, amounts, paid.at);
  const step = new Step(runtime, 'settle', entries, paid.origin, closing(paid, amounts));
  const answer = store.ask(step, (landed) =>
    runtime.events.settled(paid, amounts, step, landed, () => statesAfter(known, step, landed)),
  );
  return { step, answer };
}

/**
 * The write that closes the record of the charge's idempotency key. After a full refund, the key can be charged again.
 */
function closing({ key, lines }: Paid, amounts: number[]): RecordEntry[] | undefined {
  if (key === undefined) return undefined;
  const [text, { expiresAt }] = [withoutHolds(key.record.text), key.record];
  const isRefunded = lines.every(({ entry }, i) => amounts[i] === 0 || !isPriced(entry));
  const version = isRefunded ? VERSION.refunded : VERSION.settled;
  const ifVersion = [VERSION.written, VERSION.repeated] as const;
  return [withWrite(key.address, { ifVersion, ifExpiresAt: expiresAt, version, text, expiresAt })];
}

export async function settleCharge(
  runtime: Runtime,
  key: string,
  actual: number | Costs,
  caller: Caller & SettleOptions,
): Promise<'settled' | 'already-settled' | 'unknown'> {
  const { prefix, store } = runtime;
  const { chargeId } = caller;
  if (chargeId !== undefined && (typeof chargeId !== 'string' || chargeId === ''))
    throw new TypeError(`settleCharge: chargeId must be the chargeId of a receipt, not ${show(chargeId)}.`);
  const address = keyRecord(prefix, key, caller, 'settleCharge: the key');
  const read = recordStep(runtime, [address], { ...caller, idempotencyKey: key });
  const record = (await store.require(read)).records[0]!;
  const charge = recordedCharge(runtime, record, { ...caller, idempotencyKey: key });
  if (charge === undefined) return 'unknown';
  const origin = withPayers(charge.origin, charge.lines);
  const paid = recordedPaid({ ...charge, origin, key: { address, record } });
  // The key has moved on to a retry, which may be for other pools.
  if (chargeId !== undefined && chargeId !== chargeIdOf(paid)) return 'already-settled';
  const amounts = actualAmounts(runtime, charge.lines, actual);
  if (record.version === VERSION.settled || record.version === VERSION.refunded) return 'already-settled';
  checkSettlement(runtime.reporter, charge.lines, actual, undefined);
  const outcome = (await settlePaid(runtime, store, paid, amounts).answer) ?? failUnavailable();
  if (outcome.ok) return 'settled';
  return outcome.records[0]!.text === '' ? 'unknown' : 'already-settled';
}

/**
 * Adds the payers that the record names, such as a team. `settleCharge` may be called without them, but events need
 * them.
 */
function withPayers(origin: Origin, lines: readonly ChargeLine[]): Origin {
  const payers = lines.flatMap(({ entry: { pool, subject }, isRemoved }) =>
    pool.per === undefined || subject === '' || isRemoved || origin.subjects?.[pool.per]
      ? []
      : [[pool.per, subject]],
  );
  return payers.length === 0
    ? origin
    : { ...origin, subjects: { ...origin.subjects, ...Object.fromEntries(payers) } };
}
