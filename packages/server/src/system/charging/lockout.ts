import { MAX_TIME } from '../../ledger/amount.ts';
import type { Entry, Outcome } from '../../ledger/types.ts';
import { Step } from '../../stores/engine/Step.ts';
import type { GuardedStore } from '../guard/GuardedStore.ts';
import type { Runtime } from '../runtime.ts';
import { refusalOf } from './refusals.ts';

// A refused step writes nothing, on any store. So a lockout starts in a step of its own, before the refusal is given.

/** The entries that start the lockouts which a refusal calls for. */
export function lockoutsFor(step: Step, outcome: Outcome): Entry[] {
  const locks: Entry[] = [];
  for (const shortfall of outcome.shortfalls) {
    const { entry, bucket } = outcome.effects[shortfall.index]!;
    const { lockout } = entry.limits;
    if (!lockout || entry.pool.dryRun || bucket.lockedUntil) continue;
    const { code, reason } = refusalOf(step, outcome, shortfall);
    const until = Math.min(step.now + lockout, MAX_TIME);
    if (code === 'OUT_OF_CHARGE' && !reason)
      locks.push({ ...entry, op: { type: 'lock', until, need: shortfall.need } });
  }
  return locks;
}

/**
 * Starts the lockouts, and gives the refusal's outcome with them in it. If the store fails, the call is still refused.
 */
export async function lockOut(
  runtime: Runtime,
  source: GuardedStore,
  { now, origin }: Step,
  outcome: Outcome,
  locks: Entry[],
): Promise<Outcome> {
  const step = new Step(runtime, 'lockout', locks, origin, [], now);
  const locked = await source.ask(step, (landed) => runtime.events.changed(step, landed));
  const effects = outcome.effects.map((effect) => {
    const lockedUntil = locked?.effects.find(({ entry }) => entry.pool === effect.entry.pool)?.bucket
      .lockedUntil;
    return lockedUntil ? { ...effect, bucket: { ...effect.bucket, lockedUntil } } : effect;
  });
  return { ...outcome, effects };
}
