import { sha512 } from '@noble/hashes/sha2.js';
import { bytesToHex, utf8ToBytes } from '@noble/hashes/utils.js';
import { toThousandths } from '../../algorithms/amount.ts';
import type { Limits } from '../../algorithms/types.ts';
import type { Entry } from '../../stores/types.ts';
import { type Pool, type Pools, poolOf } from '../config/config.ts';
import { overrideLimits } from '../config/limits.ts';
import { show } from '../show.ts';
import type { Caller, Costs, Subject } from '../types.ts';

/** A longer subject is stored as `#` and its SHA-512, which is 129 characters and so equals no shorter subject. */
const MAX_SUBJECT_LENGTH = 128;

/** The entries of a charge. Throws on an unknown pool or a bad cost. */
export function chargeEntries(
  pools: Pools,
  target: string | Costs,
  caller: Caller & { cost?: number | undefined },
): Entry<Pool>[] {
  checkCaller(pools, caller);
  if (typeof target === 'string') {
    const cost = caller.cost === undefined ? 1000 : checkedAmount(caller.cost, 'cost', target);
    return [entryFor(poolOf(pools, target), caller, cost, 0)];
  }
  if (typeof target !== 'object' || target === null || Array.isArray(target)) {
    throw new TypeError(`Expected a pool id or costs by pool, not ${show(target)}.`);
  }
  if (caller.cost !== undefined)
    throw new TypeError('Give cost with one pool id, or costs by pool, not both.');
  return Object.keys(target).map((id) =>
    entryFor(poolOf(pools, id), caller, checkedAmount(target[id], 'cost', id), 0),
  );
}

export function entryFor(pool: Pool, caller: Caller, amount: number, credit: number): Entry<Pool> {
  const subject = pool.global ? '' : subjectText(caller.subject);
  return { pool, subject, limits: limitsFor(pool, caller), amount, credit, chargedAt: 0 };
}

/** The amount in thousandths. Throws unless it is a finite number, 0 or more. */
export function checkedAmount(amount: unknown, name: string, poolId: string): number {
  if (typeof amount === 'number' && amount >= 0 && amount < Infinity) return toThousandths(amount);
  throw new RangeError(
    `Pool ${show(poolId)}: ${name} must be a finite number, 0 or more, not ${show(amount)}.`,
  );
}

/** Throws unless the caller is one, with limits for known pools only. */
export function checkCaller(pools: Pools, caller: Caller): void {
  // A bare id here would otherwise put every user in the shared bucket.
  if (typeof caller !== 'object' || caller === null) {
    throw new TypeError(`Expected a caller such as { subject }, not ${show(caller)}.`);
  }
  if (caller.limits) for (const id of Object.keys(caller.limits)) poolOf(pools, id);
}

function subjectText(subject: Subject): string {
  if (typeof subject === 'string') {
    if (subject.length <= MAX_SUBJECT_LENGTH) return subject;
    // JSON keeps lone surrogates apart, which UTF-8 does not.
    return `#${bytesToHex(sha512(utf8ToBytes(JSON.stringify(subject))))}`;
  }
  if (subject === undefined || subject === null) return '';
  if (Number.isFinite(subject) || typeof subject === 'bigint') return subjectText(`${subject}`);
  throw new TypeError(`A subject must be text or a finite number, not ${show(subject)}.`);
}

function limitsFor(pool: Pool, { tier, limits }: Caller): Limits {
  const base = (typeof tier === 'string' && pool.tiers.get(tier)) || pool.limits;
  const override = limits && Object.hasOwn(limits, pool.id) ? limits[pool.id] : undefined;
  return override === undefined ? base : overrideLimits(base, override, `Pool ${show(pool.id)}, limits`);
}
