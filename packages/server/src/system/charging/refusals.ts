import type { ChargeError } from '@chargepool/wire';
import { affordableAt, available, isBlocked, maxOf, refusesNewWork } from '../../ledger/bucket.ts';
import { heldIn } from '../../ledger/holds/held.ts';
import { kindOf } from '../../ledger/kinds/kindOf.ts';
import { isBalance, isSlots } from '../../ledger/kinds/states.ts';
import { balanceIndex, costOf } from '../../ledger/operations.ts';
import type { Effect, Outcome, Shortfall, Transaction } from '../../ledger/types.ts';

const BUSY_RETRY_MS = 1000;

/** The refusal with the longest wait among the short pools that are, or are not, dry runs. A block comes first among equals. */
export function errorOf(step: Transaction, outcome: Outcome, dryRun: boolean): ChargeError {
  const rank = (error: ChargeError) =>
    ('retryAfterMs' in error ? error.retryAfterMs : 2 ** 54) *
    ('reason' in error && error.reason === 'blocked' ? 1 + 1e-9 : 1);
  const errors = outcome.shortfalls
    .filter(({ index }) => step.entries[index]!.pool.dryRun === dryRun)
    .map((shortfall) => refusalOf(step, outcome, shortfall));
  return errors.reduce((worst, error) => (rank(error) > rank(worst) ? error : worst));
}

/** Why one bucket cannot pay. */
export function refusalOf(
  { entries, now }: Transaction,
  { effects }: Outcome,
  { index, need }: Shortfall,
): Exclude<ChargeError, { code: 'CHARGE_UNAVAILABLE' }> {
  const { entry, bucket } = effects[index]!;
  const { pool, limits } = entry;
  const kind = kindOf(limits.kind);
  const balance = entry.overflow && effects[balanceIndex(entries, entry)];
  const canDraw = balance !== undefined && !isBlocked(balance.bucket);
  const blocked = isBlocked(bucket);
  const butForHolds = available(bucket, limits) + heldIn(bucket, limits) + (canDraw ? heldOf(balance) : 0);
  const isBusy = !refusesNewWork(bucket) && need <= (isSlots(limits) ? maxOf(bucket, limits) : butForHolds);
  let time =
    isSlots(limits) && isBusy ? kind.nextRechargeAt(bucket, limits) : affordableAt(bucket, limits, now, need);
  if (isBusy) time = Math.min(time, now + BUSY_RETRY_MS);

  const common = { poolId: pool.id, label: pool.label, cost: costOf(entry) / 1000, ...shownBalance(balance) };
  const max = blocked ? 0 : maxOf(bucket, limits) / 1000;
  const remaining = remainingIn(effects[index]!);
  if (time < Infinity) {
    const retryAfterMs = Math.min(Math.max(1, time - now), Number.MAX_SAFE_INTEGER);
    const reason = blocked ? 'blocked' : isBusy ? 'busy' : undefined;
    return { code: 'OUT_OF_CHARGE', ...common, remaining, max, retryAfterMs, ...(reason && { reason }) };
  }
  const code = 'COST_TOO_HIGH';
  if (blocked) return { code, ...common, max, reason: 'blocked' };
  // What it needs beyond the cost is owed for earlier work.
  if (isBalance(limits))
    return { code, ...common, max: remainingIn(effects[index]!, need - costOf(entry)), reason: 'no-credit' };
  // More credits would help: the pool overflows, or it is a lifetime allowance that is used up and never resets.
  if (canDraw || (max > 0 && need <= maxOf(bucket, limits)))
    return { code, ...common, max, reason: 'no-credit' };
  return max === 0 ? { code, ...common, max, reason: 'not-included' } : { code, ...common, max };
}

function heldOf({ bucket, entry }: Effect): number {
  return heldIn(bucket, entry.limits);
}

function remainingIn({ bucket, entry }: Effect, owed = 0): number {
  return Math.max(0, available(bucket, entry.limits) - Math.max(0, owed)) / 1000;
}

function shownBalance(balance: Effect | undefined): object | undefined {
  if (balance === undefined || balance.entry.pool.hidden) return undefined;
  const { id, label } = balance.entry.pool;
  return { balance: { poolId: id, label, remaining: remainingIn(balance) } };
}
