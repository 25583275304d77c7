import { formatRetryTime } from '@chargepool/wire';
import { kindOf } from '../ledger/kinds/kindOf.ts';
import { isAllowance } from '../ledger/kinds/states.ts';
import { costOf } from '../ledger/operations.ts';
import type { Pool, Pools } from '../ledger/Pool.ts';
import type { ChargeLine } from '../ledger/settlement.ts';
import type { Outcome, Transaction } from '../ledger/types.ts';
import { KNOWN_POOLS } from '../sharedSymbols.ts';
import { show } from '../show.ts';
import { isPriced, payerOf } from './charging/payers.ts';
import type { Reporter } from './Reporter.ts';
import type { Caller, Costs, OnceOptions, PoolLimits } from './types.ts';

// Calls that are accepted but probably wrong. Each gets one warning, which names the cause and the cure.

/** `known` has every field that any method reads. */
export function checkCallerFields(reporter: Reporter, caller: Caller, known: object): void {
  for (const name in caller) {
    if (name === 'subject' || Object.hasOwn(known, name)) continue;
    const unknown = Object.keys(caller).filter((field) => !Object.hasOwn(known, field));
    const effect = caller.subject === undefined ? ', and without a subject everybody shares one bucket' : '';
    reporter.mistake(
      `field ${name}`,
      `A caller has the unknown ${unknown.length > 1 ? 'fields' : 'field'} ${unknown.slice(0, 8).map(show).join(', ')}. Unknown fields are ignored${effect}. Pass { subject, subjects, tier, limits }.`,
    );
    return;
  }
  const isId =
    caller.subject === undefined &&
    !('subject' in caller) &&
    ![Object.prototype, null].includes(Object.getPrototypeOf(caller));
  if (!isId) return;
  reporter.mistake(
    'object as caller',
    `A caller is an instance of ${caller.constructor?.name} with no subject, so everybody shares one bucket. Give the id as text: String(id).`,
  );
}

/** Options of one method that are easily given to another, and what to do instead. */
const MISPLACED = {
  consumeCharge: { timeout: 'Use waitForCharge', expiresAt: 'Use hold, or remember' },
  checkCharges: { cost: 'It checks a cost of 1. Compare with getChargeState' },
  topOff: { expiresAt: 'Use grantCharge on a balance' },
  overrideLimit: { expiresAt: 'Give until in the override' },
  identify: {
    cost: "Use the adapter's cost option",
    hold: "Use the adapter's hold option",
    idempotencyKey: 'Adapters take no key',
  },
};

export function checkMisplaced(reporter: Reporter, method: keyof typeof MISPLACED, caller: unknown): void {
  for (const [name, cure] of Object.entries(MISPLACED[method]))
    if (Object(caller)[name] !== undefined)
      reporter.mistake(`misplaced ${method} ${name}`, `${method}: ${name} is ignored. ${cure}.`);
}

/** Anything but an amount may come from an event or a rejection that `refund` was handed to. */
export function checkRefund(reporter: Reporter, given: unknown): void {
  const amount =
    typeof given === 'object' && given !== null && !(given instanceof Error)
      ? Object.values(given)[0]
      : given;
  if (typeof amount !== 'number') return;
  reporter.mistake(
    'refund',
    'refund() takes no amount, and gave everything back. For a part, call settle() with what is to be paid.',
  );
}

/** A tier that no pool lists is ordinary, but not one that differs from a listed one in case or spaces only. */
export function checkTier(reporter: Reporter, { id, tiers }: Pool, tier: string): void {
  const folded = tier.trim().toLowerCase();
  for (const listed of tiers.keys()) {
    if (listed.trim().toLowerCase() !== folded) continue;
    reporter.mistake(
      `tier ${listed}`,
      `Tier ${show(tier)} gets the default limits, because pool ${show(id)} spells it ${show(listed)}. Use that spelling.`,
    );
  }
}

export function checkPayer(reporter: Reporter, { id, per }: Pool, caller: Caller): void {
  if (per === undefined || payerOf(caller, per) !== undefined) return;
  reporter.mistake(
    `payer ${per}`,
    `Pool ${show(id)} is per ${show(per)}, but a caller has no subjects.${per}, and such callers all share one bucket. Pass subjects: { ${per} }, with null where sharing is meant.`,
  );
}

/** For a grant, a revocation or a keyed top-off. */
export function checkGrantee(
  reporter: Reporter,
  { id, per, global }: Pool,
  caller: Caller & OnceOptions,
): void {
  if (global) return;
  const payer = per === undefined ? caller.subject : payerOf(caller, per);
  // `checkPayer` has warned of a missing team.
  if (payer === '' || (payer === undefined && per === undefined))
    reporter.mistake(
      `grantee ${id}`,
      `A grant to pool ${show(id)} names nobody, so it goes to the shared bucket. Pass ${per === undefined ? '{ subject }' : `subjects: { ${per} }`}, with null where sharing is meant.`,
    );
  if (per !== undefined && caller.idempotencyKey !== undefined && (caller.subject ?? '') !== '')
    reporter.mistake(
      `key owner ${id}`,
      `A grant to pool ${show(id)}, which is per ${show(per)}, has an idempotencyKey and a subject. The key belongs to that subject, so another member's copy would grant again. Leave subject out.`,
    );
}

/** As milliseconds it would be before 1974. As seconds it is before the year 5000. */
export function isInSeconds(time: number): boolean {
  return time < 1e11;
}

export function checkSeconds(reporter: Reporter, name: string, time: number, heading: string): void {
  // Smaller numbers are a time of day, or 1970 on purpose.
  if (time < 1e8 || !isInSeconds(time)) return;
  reporter.mistake(
    `seconds ${heading} ${name}`,
    `${heading}: ${name} ${time} looks like seconds, and is read as a day in ${new Date(time).getUTCFullYear()}. Give epoch milliseconds, or a Date.`,
  );
}

export function checkLimits(reporter: Reporter, limits: Partial<PoolLimits>, heading: string): void {
  if (limits.anchor) checkSeconds(reporter, 'anchor', Number(limits.anchor), heading);
  for (const name of ['window', 'rechargeInterval', 'lease', 'lockout'] as const) {
    const value = limits[name];
    if (typeof value !== 'string' || !/^\s*[\d.]+\s*M\s*$/.test(value)) continue;
    reporter.mistake(
      `minutes ${heading} ${name}`,
      `${heading}: ${name} ${show(value)} is in minutes. For months use algorithm: 'calendar' with period: 'month'; for minutes write a small m.`,
    );
  }
}

export function checkRounding(reporter: Reporter, poolId: string, amount: number, thousandths: number): void {
  if (amount >= 0.1 || Math.abs(thousandths - amount * 1000) <= amount * 10) return;
  reporter.mistake(
    `rounding ${poolId}`,
    `Pool ${show(poolId)}: an amount of ${amount} is stored as ${thousandths / 1000}, since amounts are rounded to a thousandth. Count in a smaller unit, such as cents.`,
  );
}

/** `earlier` is what the receipt was first settled with, if it has been. */
export function checkSettlement(
  reporter: Reporter,
  lines: readonly ChargeLine[],
  actual: number | Costs,
  earlier: number | Costs | undefined,
): void {
  if (typeof actual === 'number') {
    const priced = lines.map(({ entry }) => entry).filter(isPriced);
    if (
      actual === 0 ||
      earlier !== undefined ||
      priced.every((entry) => costOf(entry) === costOf(priced[0]!))
    )
      return;
    const ids = priced.map(({ pool }) => show(pool.id)).join(', ');
    reporter.mistake(
      `settle ${ids}`,
      `settle(${actual}) holds for each of the pools ${ids}, which reserved different amounts. Settle by pool: settle({ pool: amount }).`,
    );
  } else if (typeof earlier === 'object') {
    const dropped = Object.keys(actual).find((id) => !Object.hasOwn(earlier, id));
    if (dropped === undefined) return;
    reporter.mistake(
      `settled twice ${dropped}`,
      `A second settle, for pool ${show(dropped)}, was dropped: a receipt settles once. Name all the pools in one call.`,
    );
  }
}

/** Stored time never goes back, so a bucket that a fast clock has written stands still until ours catches up. */
export function checkClock(reporter: Reporter, { now }: Transaction, { effects }: Outcome): void {
  const { entry, bucket } = effects[0]!;
  const ahead = kindOf(bucket.kind).timeOf(bucket) - now;
  if (ahead < 60_000 || !isAllowance(bucket) || entry.limits.calendar) return;
  reporter.mistake(
    'clock',
    `A bucket of pool ${show(entry.pool.id)} was written by a clock ${formatRetryTime(ahead)} ahead of this one, and will not recharge until then. Synchronise your servers' clocks.`,
  );
}

/** By store, then by key: the limits of the first pool that used it. It outlives a bundle, as Next.js makes several. */
function knownPools(store: object): Map<string, string> {
  const holder = globalThis as unknown as Record<symbol, WeakMap<object, Map<string, string>>>;
  holder[KNOWN_POOLS] ??= new WeakMap();
  if (!holder[KNOWN_POOLS].has(store)) holder[KNOWN_POOLS].set(store, new Map());
  return holder[KNOWN_POOLS].get(store)!;
}

/** A misspelt id in `exact` would let that pool overspend. */
export function checkNamedPools(reporter: Reporter, pools: Pools, ids: readonly string[] = []): void {
  for (const id of ids) {
    if (!pools.has(id))
      reporter.mistake(
        `named ${id}`,
        `The store's exact names ${show(id)}, which is no pool of this system.`,
      );
  }
}

/** Compares the pools with those of earlier systems in this process. `store` is undefined for the default one. */
export function checkSharing(reporter: Reporter, pools: Pools, store: object | undefined): void {
  const env = globalThis.process?.env;
  if (!store && !env?.NEXT_RUNTIME && !env?.__NEXT_PRIVATE_STANDALONE_CONFIG) return;
  const known = knownPools(store ?? globalThis);
  for (const { id, prefix, name, limits } of pools.values()) {
    const [earlier, own] = [known.get(prefix + name), JSON.stringify(limits)];
    known.set(prefix + name, own);
    if (earlier !== undefined && !store) {
      reporter.mistake(
        'default store',
        `Pool ${show(id)} was created twice on the default store. Next.js loads a module once for each bundle and reload, and each copy counts by itself. Use store: memoryStore({ name: 'app' }), or Redis.`,
      );
    } else if (earlier !== undefined && earlier !== own) {
      reporter.mistake(
        `shared ${id}`,
        `Two systems on one store give pool ${show(id)} different limits, and would erase each other's spending. Give each its own keyPrefix, or use tiers.`,
      );
    }
  }
}
