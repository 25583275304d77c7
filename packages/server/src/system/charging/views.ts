import type { ChargeError, ChargeState } from '@chargepool/wire';
import { MAX_AMOUNT } from '../../ledger/amount.ts';
import { affordableAt, algorithmOf, available, bucketAt, isBlocked, maxOf } from '../../ledger/bucket.ts';
import type { Bucket, Limits } from '../../ledger/types.ts';
import { hasRecord } from '../../stores/step/payment.ts';
import type { Step } from '../../stores/step/Step.ts';
import { needOf, spareOf } from '../../stores/step/transact.ts';
import type { Entry, Outcome } from '../../stores/step/types.ts';
import type { Pool } from '../config/config.ts';

// Buckets in the words and units of the wire.

const BUSY_RETRY_MS = 1000;

export function statesOf(step: Step<Pool>, outcome: Outcome): ChargeState[] {
  const { entries } = step;
  const states = new Array<ChargeState>(hasRecord(step) ? entries.length - 1 : entries.length);
  for (let i = 0; i < states.length; i++) states[i] = stateOf(entries[i]!, outcome.buckets[i]!, step.now);
  return states;
}

/** The `known` states, with those that a later step has seen replaced. Without any, just the step's. */
export function statesAfter(
  known: ChargeState[] | undefined,
  step: Step<Pool>,
  outcome: Outcome,
): ChargeState[] {
  const states = statesOf(step, outcome);
  return known?.map((old) => states.find(({ id }) => id === old.id) ?? old) ?? states;
}

/** What a step that never reached a store reports: full buckets. */
export function untouched(step: Step): Outcome {
  return {
    ok: true,
    buckets: step.entries.map(({ limits }) => bucketAt(undefined, limits, step.now)),
    short: undefined,
  };
}

/** The refusal with the longest wait among the short pools that are, or are not, dry runs. A block comes first among equals. */
export function errorOf(step: Step<Pool>, outcome: Outcome, dryRun: boolean): ChargeError {
  const rank = (error: ChargeError) =>
    ('retryAfterMs' in error ? error.retryAfterMs : 2 ** 54) *
    ('reason' in error && error.reason === 'blocked' ? 1 + 1e-9 : 1);
  const errors = outcome
    .short!.filter((i) => step.entries[i]!.pool.dryRun === dryRun)
    .map((i) => refusalOf(step, outcome, i));
  return errors.reduce((worst, error) => (rank(error) > rank(worst) ? error : worst));
}

function refusalOf(step: Step<Pool>, { buckets, amounts }: Outcome, index: number): ChargeError {
  const entry = step.entries[index]!;
  const { pool, limits } = entry;
  const bucket = buckets[index]!;
  const spare = spareOf(step, buckets, amounts, index);
  const need = Math.max(0, needOf(entry, bucket, entry.amount) - spare);
  const isBusy = limits.algorithm === 'l' && !isBlocked(bucket) && need <= maxOf(bucket, limits);
  const time = isBusy ? Math.min(bucket.at, step.now + BUSY_RETRY_MS) : affordableAt(bucket, limits, need);
  const common = { poolId: pool.id, label: pool.label, cost: entry.amount / 1000 };
  const max = maxOf(bucket, limits) / 1000;
  const remaining = Math.max(0, available(bucket, limits)) / 1000;

  if (time < Infinity) {
    const retryAfterMs = Math.min(time - step.now, Number.MAX_SAFE_INTEGER);
    const reason = isBlocked(bucket) ? 'blocked' : isBusy ? 'busy' : undefined;
    return { code: 'OUT_OF_CHARGE', ...common, remaining, max, retryAfterMs, ...(reason && { reason }) };
  }
  const code = 'COST_TOO_HIGH';
  if (isBlocked(bucket)) return { code, ...common, max, reason: 'blocked' };
  if (limits.algorithm === 'b') return { code, ...common, max: remaining, reason: 'no-credit' };
  return max === 0 ? { code, ...common, max, reason: 'not-included' } : { code, ...common, max };
}

export function stateOf({ pool, limits }: Entry<Pool>, bucket: Bucket, now: number): ChargeState {
  const algorithm = algorithmOf(limits);
  const used = algorithm.used(bucket, limits);
  const max = maxOf(bucket, limits);
  const isPlain = limits.algorithm === 't' && max > 0 && max < Infinity;
  const recharges = used > 0 && (isPlain || (max > 0 && max < Infinity && limits.algorithm !== 'l'));
  const state: ChargeState = {
    id: pool.id,
    label: pool.label,
    group: pool.group,
    current: Math.max(0, max - used) / 1000,
    max: max / 1000,
    rechargeAmount: limits.rechargeAmount / 1000,
    rechargeIntervalMs: limits.interval,
    rechargeIntervalHours: limits.interval / 3_600_000,
    nextRechargeAt: recharges ? algorithm.nextRechargeAt(bucket, limits) : null,
    fullAt: recharges ? algorithm.timeOfUsed(bucket, limits, 0) : null,
  };
  if (isPlain && used > max) state.debt = (used - max) / 1000;
  if (!isPlain) describeOthers(state, bucket, limits, used, now);
  if (pool.overflow !== undefined) state.overflow = pool.overflow;
  if (bucket.override !== undefined) {
    const { until } = bucket.override;
    state.override = { maxCharges: Math.min(max / 1000, MAX_AMOUNT), ...(until < Infinity && { until }) };
  }
  return state;
}

/** Corrects a state for whatever is not a token bucket with an ordinary maximum. */
function describeOthers(state: ChargeState, bucket: Bucket, limits: Limits, used: number, now: number): void {
  const { algorithm, calendar } = limits;
  const max = maxOf(bucket, limits);
  if (max === Infinity) Object.assign(state, { current: MAX_AMOUNT, max: MAX_AMOUNT, unlimited: true });
  if (algorithm === 'b') state.max = state.current;
  if (isBlocked(bucket)) Object.assign(state, { current: 0, max: 0 });
  if ('fsc'.includes(algorithm)) state.rechargeAmount = state.max;
  if (calendar || algorithm === 'l') {
    const { start = 0, end = 0 } = calendar?.periodAt(now) ?? {};
    Object.assign(state, {
      rechargeIntervalMs: end - start,
      rechargeIntervalHours: (end - start) / 3_600_000,
    });
  }
  const owes =
    algorithm === 'b' || (algorithm !== 'l' && max > 0 && (algorithm !== 's' || bucket.ceiling > 0));
  // After a settlement, a calendar's bucket may still hold what a higher tier has spent, which is no debt.
  const owed = (calendar && used > max ? bucketAt(bucket, limits, now).spent : used) - max;
  if (owes && owed > 0) state.debt = owed / 1000;
  if (algorithm === 's' && state.fullAt !== null)
    state.sliding = { used: bucket.spent / 1000, previous: bucket.carry / 1000 };
}
