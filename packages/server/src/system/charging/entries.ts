import { sha512 } from '@noble/hashes/sha2.js';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js';
import { toThousandths } from '../../ledger/amount.ts';
import type { Limits } from '../../ledger/types.ts';
import type { Entry } from '../../stores/step/types.ts';
import { type Pool, type Pools, poolOf } from '../config/config.ts';
import { overrideLimits } from '../config/limits.ts';
import { checkCallerFields, checkMonths, checkPayer, checkRounding, checkTier } from '../mistakes.ts';
import type { Runtime } from '../runtime.ts';
import { show } from '../show.ts';
import type { Caller, Costs, PoolLimits, Subject } from '../types.ts';
import { subjectIn } from './payers.ts';

/** A longer subject is stored as `#` and its SHA-512, which is 129 characters and so equals no shorter subject. */
export const MAX_SUBJECT_LENGTH = 128;

/** The entries of a charge. Throws on an unknown pool or a bad cost. */
export function chargeEntries(
  runtime: Runtime,
  target: string | Costs,
  caller: Caller & { cost?: number | undefined },
): Entry<Pool>[] {
  checkCaller(runtime, caller);
  const { pools } = runtime;
  if (typeof target === 'string') {
    const pool = poolOf(pools, target);
    const entry = chargeEntry(
      pool,
      caller,
      caller.cost === undefined ? 1000 : amountFor(pool, caller.cost, 'cost'),
    );
    return entry.overflow === undefined ? [entry] : withBalances(pools, [entry], caller);
  }
  if (typeof target !== 'object' || target === null || Array.isArray(target)) {
    throw new TypeError(`Expected a pool id or costs by pool, not ${show(target)}.`);
  }
  if (caller.cost !== undefined)
    throw new TypeError('Give cost with one pool id, or costs by pool, not both.');
  const entries = Object.keys(target).map((id) => {
    const pool = poolOf(pools, id);
    return chargeEntry(pool, caller, amountFor(pool, target[id], 'cost'));
  });
  return withBalances(pools, entries, caller);
}

function chargeEntry(pool: Pool, caller: Caller, amount: number): Entry<Pool> {
  const entry = entryFor(pool, caller, amount, 0);
  if (pool.per !== undefined) checkPayer(pool, caller);
  if (pool.overflow !== undefined) return { ...entry, overflow: pool.overflow };
  return pool.limits.algorithm === 'l' ? { ...entry, chargedAt: newHolder() } : entry;
}

/** Adds the balances that the entries overflow into, unless they are charged themselves. */
function withBalances(pools: Pools, entries: Entry<Pool>[], caller: Caller): Entry<Pool>[] {
  for (const { overflow } of entries) {
    if (overflow === undefined || entries.some(({ pool }) => pool.id === overflow)) continue;
    entries.push(Object.assign(chargeEntry(poolOf(pools, overflow), caller, 0), { implied: true }));
  }
  return entries;
}

/** 52 random bits, which Lua's numbers hold exactly. */
function newHolder(): number {
  const [high, low] = crypto.getRandomValues(new Uint32Array(2));
  return (high! >>> 12) * 2 ** 32 + low!;
}

export function entryFor(pool: Pool, caller: Caller, amount: number, credit: number): Entry<Pool> {
  const subject = subjectText(subjectIn(pool, caller));
  return { pool, subject, limits: limitsFor(pool, caller), amount, credit, chargedAt: 0 };
}

/** `checkedAmount`, with a warning if rounding has moved it. */
export function amountFor(pool: Pool, amount: unknown, name: string): number {
  const thousandths = checkedAmount(amount, name, pool.id);
  checkRounding(pool.reporter, pool.id, amount as number, thousandths);
  return thousandths;
}

/** The amount in thousandths. Throws unless it is a finite number, 0 or more. */
export function checkedAmount(amount: unknown, name: string, poolId: string): number {
  if (typeof amount === 'number' && amount >= 0 && amount < Infinity) return toThousandths(amount);
  throw new RangeError(
    `Pool ${show(poolId)}: ${name} must be a finite number, 0 or more, not ${show(amount)}.`,
  );
}

/** Throws unless the caller is one, with limits for known pools only. */
export function checkCaller({ pools, reporter }: Runtime, caller: Caller): void {
  // A bare id here would otherwise put every user in the shared bucket.
  if (typeof caller !== 'object' || caller === null) {
    throw new TypeError(`Expected a caller such as { subject }, not ${show(caller)}.`);
  }
  checkCallerFields(reporter, caller);
  if (caller.subjects !== undefined && typeof caller.subjects !== 'object') {
    throw new TypeError(`subjects must be subjects by name, such as { team }, not ${show(caller.subjects)}.`);
  }
  if (caller.limits) for (const id of Object.keys(caller.limits)) poolOf(pools, id);
}

export function subjectText(subject: Subject): string {
  if (typeof subject === 'string') {
    if (subject.length <= MAX_SUBJECT_LENGTH) return subject;
    // JSON keeps lone surrogates apart, which UTF-8 does not.
    return `#${bytesToHex(sha512(utf8ToBytes(JSON.stringify(subject))))}`;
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
  const place = `Pool ${show(pool.id)}, limits`;
  const resolved = overrideLimits(base, own, place);
  checkMonths(pool.reporter, own, place);
  return resolved;
}
