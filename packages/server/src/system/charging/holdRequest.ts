import { isSlots } from '../../ledger/kinds/states.ts';
import { type Charge, costOf } from '../../ledger/operations.ts';
import type { Pool } from '../../ledger/Pool.ts';
import type { ChargeLine } from '../../ledger/settlement.ts';
import type { Entry } from '../../ledger/types.ts';
import { checkDuration } from '../../validate.ts';
import type { Runtime } from '../runtime.ts';
import type { ChargeOptions } from '../types.ts';
import { amountsByPool } from './amounts.ts';
import { newLeaseId } from './ids.ts';

/** The entries of a charge, as those of a hold if the caller asks for one. Throws on a bad `hold` or `unsettled`. */
export function asHold(
  runtime: Runtime,
  entries: Entry[],
  { hold, unsettled }: ChargeOptions,
  now: number,
): Entry[] {
  if (hold === undefined && unsettled !== undefined)
    throw new TypeError('unsettled is what a hold pays if its time runs out, so it needs hold.');
  if (hold === undefined || entries.length === 0) return entries;
  const [id, until] = [newLeaseId(), endOf(hold, entries[0]!.pool, now)];
  const amounts =
    unsettled === undefined ? undefined : amountsByPool(runtime, entries, unsettled, 'unsettled');
  return entries.map((entry, i) => {
    const [{ pool, op }, cost] = [entry, costOf(entry)];
    if (op.type !== 'charge' || isSlots(entry.limits)) return entry;
    const amount = amounts?.[i] ?? cost;
    if (amount > cost)
      throw new RangeError(
        `${pool.heading}: unsettled must be at most the hold of ${cost / 1000}, not ${amount / 1000}.`,
      );
    return holding(entry, op, cost, { id, until, unsettled: amount }, entry.overflow);
  });
}

/**
 * What a repeat of a charge's key must hold again: all that its hold lets go when its time runs out. Each bucket holds
 * what it held before, so only an allowance that had the whole hold may overflow. Empty if nothing is let go.
 */
export function holdsToRepeat(
  lines: readonly ChargeLine[],
  chargedAt: number,
  options: ChargeOptions,
  now: number,
): Entry[] {
  const first = lines.find(({ payment }) => payment?.hold && payment.hold.unsettled < payment.hold.amount);
  if (first === undefined) return [];
  const { id, until: firstEnd } = first.payment!.hold!;
  const until = endOf(options.hold ?? firstEnd - chargedAt, first.entry.pool, now);
  return lines.flatMap(({ entry, payment, isRemoved }) => {
    const hold = payment?.hold;
    if (isRemoved || hold === undefined) return entry.op.type === 'collect' ? entry : [];
    const overflow = hold.amount === costOf(entry) ? entry.overflow : undefined;
    const request = { id, until, unsettled: 0, isRepeat: true };
    return holding(entry, entry.op as Charge, hold.amount - hold.unsettled, request, overflow);
  });
}

function holding(
  { key, subject, pool, limits, journal }: Entry,
  { isImplied, zeroFailsOn }: Charge,
  amount: number,
  hold: Charge['hold'],
  overflow: Entry['overflow'],
): Entry {
  return {
    key,
    subject,
    pool,
    limits,
    op: { type: 'charge', amount, isImplied, zeroFailsOn, holder: undefined, hold },
    overflow,
    journal,
  };
}

function endOf(length: NonNullable<ChargeOptions['hold']>, pool: Pool, now: number): number {
  return now + checkDuration('hold', length, pool.heading);
}
