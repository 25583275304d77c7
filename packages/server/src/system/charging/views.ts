import type { ChargeError, ChargeState } from '@chargepool/wire';
import { affordableAt, algorithmOf, available, bucketAt } from '../../algorithms/bucket.ts';
import type { Bucket } from '../../algorithms/types.ts';
import type { Step } from '../../stores/Step.ts';
import type { Entry, Outcome } from '../../stores/types.ts';
import type { Pool } from '../config/config.ts';

// Buckets in the words and units of the wire.

export function statesOf(step: Step<Pool>, outcome: Outcome): ChargeState[] {
  const states = new Array<ChargeState>(step.entries.length);
  for (let i = 0; i < states.length; i++) states[i] = stateOf(step.entries[i]!, outcome.buckets[i]!);
  return states;
}

/** What a step that never reached a store reports: full buckets. */
export function untouched(step: Step): Outcome {
  return {
    ok: true,
    buckets: step.entries.map(({ limits }) => bucketAt(undefined, limits, step.now)),
    short: undefined,
  };
}

/** The refusal with the longest wait among the short pools that are, or are not, dry runs. */
export function errorOf(step: Step<Pool>, outcome: Outcome, dryRun: boolean): ChargeError {
  let worst = 0;
  let latest = -Infinity;
  for (const i of outcome.short!) {
    const { pool, limits, amount } = step.entries[i]!;
    const time = pool.dryRun === dryRun ? affordableAt(outcome.buckets[i]!, limits, amount) : -Infinity;
    if (time > latest) [worst, latest] = [i, time];
  }
  const { pool, limits, amount } = step.entries[worst]!;
  const { id: poolId, label } = pool;
  const cost = amount / 1000;
  const max = limits.max / 1000;
  if (latest === Infinity) return { code: 'COST_TOO_HIGH', poolId, label, cost, max };
  const remaining = Math.max(0, available(outcome.buckets[worst]!, limits)) / 1000;
  const retryAfterMs = Math.min(latest - step.now, Number.MAX_SAFE_INTEGER);
  return { code: 'OUT_OF_CHARGE', poolId, label, cost, remaining, max, retryAfterMs };
}

function stateOf({ pool, limits }: Entry<Pool>, bucket: Bucket): ChargeState {
  const algorithm = algorithmOf(limits);
  const used = algorithm.used(bucket, limits);
  const state: ChargeState = {
    id: pool.id,
    label: pool.label,
    group: pool.group,
    current: Math.max(0, limits.max - used) / 1000,
    max: limits.max / 1000,
    rechargeAmount: limits.rechargeAmount / 1000,
    rechargeIntervalMs: limits.interval,
    rechargeIntervalHours: limits.interval / 3_600_000,
    nextRechargeAt: used > 0 ? algorithm.nextRechargeAt(bucket, limits) : null,
    fullAt: used > 0 ? algorithm.timeOfUsed(bucket, limits, 0) : null,
  };
  if (limits.algorithm === 't' && used > limits.max) state.debt = (used - limits.max) / 1000;
  if (limits.algorithm === 's' && used > 0)
    state.sliding = { used: bucket.spent / 1000, previous: bucket.carry / 1000 };
  return state;
}
