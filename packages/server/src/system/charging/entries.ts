import { isSlots } from '../../ledger/kinds/states.ts';
import type { Charge, Operation } from '../../ledger/operations.ts';
import type { Limits, OverflowLink, Pool } from '../../ledger/Pool.ts';
import type { Entry } from '../../ledger/types.ts';
import { show } from '../../show.ts';
import { bucketKey, digest } from '../../stores/keys.ts';
import { isByName } from '../../validate.ts';
import type { FullCaller } from '../arguments.ts';
import { checkLockout, overrideLimits } from '../config/limits.ts';
import { poolOf } from '../config/poolOf.ts';
import { checkLimits, checkPayer, checkTier } from '../mistakes.ts';
import type { Runtime } from '../runtime.ts';
import type { Caller, Costs, PoolLimits, Subject } from '../types.ts';
import { amountFor } from './amounts.ts';
import { asHold } from './holdRequest.ts';
import { newLeaseId } from './ids.ts';
import { subjectIn } from './payers.ts';

/** A longer subject is stored as `#` and its SHA-512, which is 129 characters and so equals no shorter subject. */
export const MAX_SUBJECT_LENGTH = 128;

/** The entries of a charge. Throws on an unknown pool or a bad cost. */
export function chargeEntries(
  runtime: Runtime,
  target: string | Costs,
  caller: FullCaller,
  now: number,
  zeroFailsOn?: Charge['zeroFailsOn'],
): Entry[] {
  const { pools } = runtime;
  let entries: Entry[];
  if (typeof target === 'string') {
    const pool = poolOf(pools, target);
    const amount = caller.cost === undefined ? 1000 : amountFor(runtime, pool, caller.cost, 'cost');
    entries = [chargeEntry(runtime, pool, caller, amount, zeroFailsOn)];
    if (pool.overflow === undefined && pool.debtorIds.length === 0)
      return asHold(runtime, entries, caller, now);
  } else {
    if (!isByName(target)) throw new TypeError(`Expected a pool id or costs by pool, not ${show(target)}.`);
    if (caller.cost !== undefined)
      throw new TypeError('Give cost with one pool id, or costs by pool, not both.');
    entries = Object.keys(target).map((id) => {
      const pool = poolOf(pools, id);
      return chargeEntry(runtime, pool, caller, amountFor(runtime, pool, target[id], 'cost'), zeroFailsOn);
    });
  }
  for (const { overflow } of entries) {
    if (overflow === undefined || entries.some(({ pool }) => pool.id === overflow.balanceId)) continue;
    entries.push(chargeEntry(runtime, poolOf(pools, overflow.balanceId), caller, undefined));
  }
  return asHold(runtime, withDebtors(runtime, entries, caller), caller, now);
}

/** There is no `cost` for a balance that the caller did not name. */
function chargeEntry(
  runtime: Runtime,
  pool: Pool,
  caller: Caller,
  cost: number | undefined,
  zeroFailsOn?: Charge['zeroFailsOn'],
): Entry {
  const isLeased = isSlots(pool.limits);
  const op: Charge = {
    type: 'charge',
    amount: cost ?? 0,
    isImplied: cost === undefined,
    zeroFailsOn: cost !== 0 || pool.dryRun || isLeased ? undefined : zeroFailsOn,
    holder: isLeased ? newLeaseId() : undefined,
    hold: undefined,
  };
  if (pool.per !== undefined) checkPayer(runtime.reporter, pool, caller);
  return entryFor(runtime, pool, caller, op, pool.overflow);
}

/** Adds the other pools that overflow into the entries' balances, whose overdue holds, and with `collect` whose debts, are paid first. */
export function withDebtors(
  runtime: Runtime,
  entries: Entry[],
  caller: Caller,
  type: 'collect' | 'lapse' = 'collect',
): Entry[] {
  for (const { pool: balance, subject } of entries) {
    for (const id of balance.debtorIds) {
      if (entries.some(({ pool }) => pool.id === id)) continue;
      const pool = poolOf(runtime.pools, id);
      entries.push(entryFor(runtime, pool, caller, { type }, pool.overflow, subject));
    }
  }
  return entries;
}

export function entryFor(
  runtime: Runtime,
  pool: Pool,
  caller: Caller,
  op: Operation,
  overflow?: OverflowLink,
  subject: string = subjectText(subjectIn(pool, caller)),
): Entry {
  const limits = limitsFor(runtime, pool, caller);
  // Under a flood of one subject, or on a global pool, this spares building and hashing the same key for each call.
  const key = subject === pool.last?.subject ? pool.last.key : bucketKey(pool, subject);
  const entry = { key, subject, pool, limits, op, overflow, journal: undefined };
  pool.last = entry;
  return entry;
}

export function subjectText(subject: Subject): string {
  if (typeof subject === 'string') {
    return subject.length <= MAX_SUBJECT_LENGTH ? subject : `#${digest(subject)}`;
  }
  if (subject === undefined || subject === null) return '';
  if (Number.isFinite(subject) || typeof subject === 'bigint') return subjectText(`${subject}`);
  throw new TypeError(`A subject must be text or a finite number, not ${show(subject)}.`);
}

/** What the call itself says of a pool's limits. */
export function ownLimits({ id }: Pool, { limits }: Caller): Partial<PoolLimits> | undefined {
  return limits && Object.hasOwn(limits, id) ? limits[id] : undefined;
}

function limitsFor({ reporter }: Runtime, pool: Pool, caller: Caller): Limits {
  const { tier } = caller;
  const tiered = typeof tier === 'string' ? pool.tiers.get(tier) : pool.limits;
  if (tiered === undefined && pool.tiers.size > 0) checkTier(reporter, pool, tier!);
  const base = tiered ?? pool.limits;
  const own = ownLimits(pool, caller);
  if (own === undefined) return base;
  const heading = `${pool.heading}, limits`;
  const resolved = overrideLimits(base, own, heading);
  checkLockout(pool, resolved, heading);
  checkLimits(reporter, own, heading);
  return resolved;
}
