import type { ChargeState } from '@chargepool/wire';
import { MAX_AMOUNT } from '../../ledger/amount.ts';
import { bucketAt, maxOf, viewUnder } from '../../ledger/bucket.ts';
import { noEffect, outcomeOf } from '../../ledger/effects.ts';
import { heldIn, spentIn } from '../../ledger/holds/held.ts';
import { kindOf } from '../../ledger/kinds/kindOf.ts';
import type { Bucket } from '../../ledger/kinds/states.ts';
import { limitsSourceOf } from '../../ledger/operations.ts';
import { plainPayment } from '../../ledger/plainCharge.ts';
import type { Effect, Outcome, Transaction } from '../../ledger/types.ts';

// Buckets in the words and units of the wire.

/**
 * The states of a step's buckets. One that came along only to lapse holds is left out, as is a `collect` that wrote
 * nothing.
 */
export function statesOf({ now }: Transaction, { effects }: Outcome): ChargeState[] {
  if (effects.length === 1 && isShown(effects[0]!)) return [stateOf(effects[0]!, now)];
  return effects.filter(isShown).map((effect) => stateOf(effect, now));
}

function isShown({ isWritten, entry }: Effect): boolean {
  return entry.op.type !== 'lapse' && (isWritten || entry.op.type !== 'collect');
}

/** The `known` states, with those that a later step has seen replaced. Without any, just the step's. */
export function statesAfter(
  known: ChargeState[] | undefined,
  step: Transaction,
  outcome: Outcome,
): ChargeState[] {
  const states = statesOf(step, outcome);
  return known ? withNewer(known, states) : states;
}

/** The `known` states, each replaced by the `newer` one of its pool, if there is one. */
export function withNewer(known: ChargeState[], newer: ChargeState[]): ChargeState[] {
  return known.map((old) => newer.find(({ id }) => id === old.id) ?? old);
}

/** What a step that never reached a store reports: full buckets, which paid nothing. */
export function untouched({ entries, now }: Transaction): Outcome {
  const effects = entries.map((entry) => {
    const { op, limits } = entry;
    const effect = noEffect(entry, undefined, bucketAt(undefined, limits, now));
    // A reservation of nothing can still be settled upwards.
    if (op.type === 'charge' && op.amount === 0 && limits.max < Infinity) effect.payment = plainPayment(0, 0);
    return effect;
  });
  return outcomeOf('applied', effects);
}

export function stateOf(effect: Effect, now: number): ChargeState {
  const { pool, limits, op } = effect.entry;
  const kind = kindOf(limits.kind);
  const present = limitsSourceOf(op) === 'caller' ? effect.bucket : bucketAt(effect.bucket, limits, now);
  const bucket = viewUnder(present, limits);
  const used = kind.used(bucket, limits);
  const max = maxOf(bucket, limits);
  const recharges = used > 0 && max > 0 && max < Infinity;
  const state: ChargeState = {
    id: pool.id,
    label: pool.label,
    group: pool.group,
    current: Math.max(0, max - used) / 1000,
    max: max / 1000,
    used: spentIn(effect, present) / 1000,
    rechargeAmount: limits.rechargeAmount / 1000,
    rechargeIntervalMs: limits.interval,
    rechargeIntervalHours: limits.interval / 3_600_000,
    nextRechargeAt: recharges ? kind.nextRechargeAt(bucket, limits) : null,
    fullAt: recharges ? kind.timeOfUsed(bucket, limits, 0) : null,
  };
  if (recharges && used > max) state.debt = (used - max) / 1000;
  if (max === Infinity) Object.assign(state, { current: MAX_AMOUNT, max: MAX_AMOUNT, unlimited: true });
  kind.describe?.(state, bucket, limits, now);
  if (pool.overflow !== undefined) state.overflow = pool.overflow.balanceId;
  const held = heldIn(bucket, limits);
  if (held > 0) state.held = held / 1000;
  if (bucket.override || bucket.blockedUntil) describeRestraints(state, bucket);
  if (bucket.lockedUntil) describeLockout(state, bucket.lockedUntil);
  return state;
}

/** Nothing comes back before its end, so a meter that knows nothing of lockouts stays at 0 until then. */
function describeLockout(state: ChargeState, until: number): void {
  state.lockedUntil = until;
  if (state.blocked || state.max === 0) return;
  Object.assign(state, { current: 0, nextRechargeAt: until, fullAt: Math.max(until, state.fullAt ?? 0) });
  delete state.sliding;
}

function describeRestraints(state: ChargeState, { override, blockedUntil }: Bucket): void {
  const ending = (until: number) => until < Infinity && { until };
  if (override)
    state.override = { maxCharges: Math.min(override.max / 1000, MAX_AMOUNT), ...ending(override.until) };
  if (override?.max === 0) Object.assign(state, { current: 0, max: 0 });
  if (blockedUntil === undefined) return;
  state.blocked = { ...ending(blockedUntil), withheld: state.current };
  // With no times, a meter that knows nothing of blocks does not count up from 0.
  Object.assign(state, { current: 0, nextRechargeAt: null, fullAt: null });
  delete state.sliding;
  delete state.returning;
  delete state.unlimited;
}
