import { isSlots } from '../../ledger/kinds/states.ts';
import type { Charge, Entry, Limits, Operation } from '../../ledger/types.ts';
import { show } from '../../show.ts';
import { digest } from '../../stores/step/digest.ts';
import { isByName } from '../config/fields.ts';
import { checkLockout, overrideLimits } from '../config/limits.ts';
import { type Pool, type Pools, poolOf } from '../config/Pool.ts';
import { checkCallerFields, checkLimits, checkPayer, checkTier } from '../mistakes.ts';
import type { Runtime } from '../runtime.ts';
import type { Caller, ChargeOptions, Costs, PoolLimits, Subject } from '../types.ts';
import { amountFor } from './amounts.ts';
import { asHold } from './holdRequest.ts';
import { newLeaseId } from './ids.ts';
import { subjectIn } from './payers.ts';

/** A longer subject is stored as `#` and its SHA-512, which is 129 characters and so equals no shorter subject. */
export const MAX_SUBJECT_LENGTH = 128;

/** Of a note or an actor, in characters. */
export const MAX_REMARK = 200;

/** The entries of a charge. Throws on an unknown pool or a bad cost. */
export function chargeEntries(
  runtime: Runtime,
  target: string | Costs,
  caller: Caller & ChargeOptions & { cost?: number | undefined },
  now: number,
  zeroFailsOn?: Charge['zeroFailsOn'],
): Entry<Pool>[] {
  checkCaller(runtime, caller);
  const { pools } = runtime;
  let entries: Entry<Pool>[];
  if (typeof target === 'string') {
    const pool = poolOf(pools, target);
    const amount = caller.cost === undefined ? 1000 : amountFor(pool, caller.cost, 'cost');
    entries = [chargeEntry(pool, caller, amount, zeroFailsOn)];
    if (pool.overflow === undefined && pool.debtorIds.length === 0) return asHold(entries, caller, now);
  } else {
    if (!isByName(target)) throw new TypeError(`Expected a pool id or costs by pool, not ${show(target)}.`);
    if (caller.cost !== undefined)
      throw new TypeError('Give cost with one pool id, or costs by pool, not both.');
    entries = Object.keys(target).map((id) => {
      const pool = poolOf(pools, id);
      return chargeEntry(pool, caller, amountFor(pool, target[id], 'cost'), zeroFailsOn);
    });
  }
  for (const { overflow } of entries) {
    if (overflow === undefined || entries.some(({ pool }) => pool.id === overflow.balanceId)) continue;
    entries.push(chargeEntry(poolOf(pools, overflow.balanceId), caller, undefined));
  }
  return asHold(withDebtors(pools, entries, caller), caller, now);
}

/** There is no `cost` for a balance that the caller did not name. */
function chargeEntry(
  pool: Pool,
  caller: Caller,
  cost: number | undefined,
  zeroFailsOn?: Charge['zeroFailsOn'],
): Entry<Pool> {
  const isLeased = isSlots(pool.limits);
  const op: Charge = {
    type: 'charge',
    amount: cost ?? 0,
    isImplied: cost === undefined,
    zeroFailsOn: cost !== 0 || pool.dryRun || isLeased ? undefined : zeroFailsOn,
    holder: isLeased ? newLeaseId() : undefined,
    hold: undefined,
  };
  if (pool.per !== undefined) checkPayer(pool, caller);
  return entryFor(pool, caller, op, pool.overflow);
}

/** Adds the other pools that overflow into the entries' balances, whose overdue holds, and with `collect` whose debts, are paid first. */
export function withDebtors(
  pools: Pools,
  entries: Entry<Pool>[],
  caller: Caller,
  type: 'collect' | 'lapse' = 'collect',
): Entry<Pool>[] {
  for (const { pool: balance, subject } of entries) {
    for (const id of balance.debtorIds) {
      if (entries.some(({ pool }) => pool.id === id)) continue;
      const pool = poolOf(pools, id);
      entries.push({
        pool,
        subject,
        limits: limitsFor(pool, caller),
        op: { type },
        overflow: pool.overflow,
        journal: undefined,
      });
    }
  }
  return entries;
}

export function entryFor<Op extends Operation>(
  pool: Pool,
  caller: Caller,
  op: Op,
  overflow?: Entry['overflow'],
): Entry<Pool, Op> {
  return {
    pool,
    subject: subjectText(subjectIn(pool, caller)),
    limits: limitsFor(pool, caller),
    op,
    overflow,
    journal: undefined,
  };
}

/** Throws unless the caller is one, with limits for known pools only. */
export function checkCaller({ pools, reporter }: Runtime, caller: Caller): void {
  // A bare id here would otherwise put every user in the shared bucket.
  if (typeof caller !== 'object' || caller === null) {
    throw new TypeError(`Expected a caller such as { subject }, not ${show(caller)}.`);
  }
  checkCallerFields(reporter, caller);
  if (caller.note !== undefined) checkRemark('note', caller.note);
  if (caller.actor !== undefined) checkRemark('actor', caller.actor);
  if (caller.limits) for (const id of Object.keys(caller.limits)) poolOf(pools, id);
}

export function checkRemark(name: string, text: unknown): void {
  const fits = (given: string) =>
    given.length <= MAX_REMARK || (given.length <= 2 * MAX_REMARK && [...given].length <= MAX_REMARK);
  if (text !== null && (typeof text !== 'string' || !fits(text)))
    throw new TypeError(`${name} must be text of up to ${MAX_REMARK} characters, not ${show(text)}.`);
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

function limitsFor(pool: Pool, caller: Caller): Limits {
  const { tier } = caller;
  const tiered = typeof tier === 'string' ? pool.tiers.get(tier) : pool.limits;
  if (tiered === undefined && pool.tiers.size > 0) checkTier(pool, tier!);
  const base = tiered ?? pool.limits;
  const own = ownLimits(pool, caller);
  if (own === undefined) return base;
  const heading = `${pool.heading}, limits`;
  const resolved = overrideLimits(base, own, heading);
  checkLockout(pool, resolved, heading);
  checkLimits(pool.reporter, own, heading);
  return resolved;
}
