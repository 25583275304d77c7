import type { Pools } from '../ledger/Pool.ts';
import { isPromise, show } from '../show.ts';
import { checkByName } from '../validate.ts';
import { poolOf } from './config/poolOf.ts';
import { checkCallerFields } from './mistakes.ts';
import type { Runtime } from './runtime.ts';
import type { Caller, ChargeOptions, Costs, CreditOptions, SettleOptions, WaitOptions } from './types.ts';

// A call's arguments are checked and copied once, as it begins. By the time it is settled, the app may have reused them.

/** Everything that any method reads from its caller. */
export type FullCaller = Caller &
  ChargeOptions &
  WaitOptions &
  SettleOptions &
  CreditOptions & { cost?: number | undefined };

/** Of a note or an actor, in characters. */
export const MAX_REMARK = 200;

/** Returns a copy of a caller, with its tier as text. Throws on what would be read as nobody, or as no limits. */
export function readCaller(
  { pools, reporter }: Pick<Runtime, 'pools' | 'reporter'>,
  given: FullCaller = {},
): FullCaller {
  // A bare id here would otherwise put every user in the shared bucket.
  if (typeof given !== 'object' || given === null || isPromise(given))
    throw new TypeError(`Expected a caller such as { subject }, not ${show(given)}.`);
  const { subject, subjects, tier, limits, note, actor, cost, hold, unsettled } = given;
  const { idempotencyKey, remember, chargeId, expiresAt, timeout, signal } = given;
  const caller = {
    subject,
    subjects,
    tier,
    limits,
    note,
    actor,
    cost,
    hold,
    unsettled,
    idempotencyKey,
    remember,
    chargeId,
    expiresAt,
    timeout,
    signal,
  };
  checkCallerFields(reporter, given, caller);
  if (note !== undefined) checkRemark('note', note);
  if (actor !== undefined) checkRemark('actor', actor);
  if (tier !== undefined && tier !== null && typeof tier !== 'string') caller.tier = tierText(pools, tier);
  if (subjects !== undefined && subjects !== null)
    caller.subjects = copyOf('subjects', subjects, 'subjects by name, such as { team }');
  if (limits) {
    caller.limits = copyOf('limits', limits, 'limits by pool');
    for (const [id, own] of Object.entries(limits))
      if (poolOf(pools, id) && Object(own).constructor === Object) caller.limits[id] = { ...own };
  }
  return caller;
}

/** Returns a pool's id or an amount as it is, and amounts by pool as a copy. */
export function readAmounts<Given extends number | string | Costs>(name: string, amounts: Given): Given {
  return typeof amounts === 'object' && amounts !== null ? copyOf(name, amounts, 'amounts by pool') : amounts;
}

export function checkRemark(name: string, text: unknown): void {
  const fits = (given: string) =>
    given.length <= MAX_REMARK || (given.length <= 2 * MAX_REMARK && [...given].length <= MAX_REMARK);
  if (text !== null && (typeof text !== 'string' || !fits(text)))
    throw new TypeError(`${name} must be text of up to ${MAX_REMARK} characters, not ${show(text)}.`);
}

function copyOf<Given extends object>(name: string, given: Given, expected: string): Given {
  checkByName(name, given, expected);
  return { ...given };
}

/** A number is the name of a tier, as it is the key of one in `tiers`. `isPro && 'pro'` is no tier. */
function tierText(pools: Pools, tier: unknown): string | undefined {
  if (typeof tier === 'number' || typeof tier === 'bigint') return `${tier}`;
  if (tier === false || [...pools.values()].every(({ tiers }) => tiers.size === 0)) return undefined;
  throw new TypeError(`tier must be the name of a tier, not ${show(tier)}.`);
}
