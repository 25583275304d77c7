import { kindOf } from '../../ledger/kinds/kindOf.ts';
import type { Pool } from '../../ledger/Pool.ts';
import { decodeText, encodeText } from '../../stores/keys.ts';
import type { Caller, PoolLimits } from '../types.ts';
import { ownLimits } from './entries.ts';

// A worker may settle with the subject alone. Under the pool's default limits its write would erase what was spent
// beyond them, or put a reset off, so a charge's record keeps what the caller said of each pool.

type Recorded = [letter: string, tier: string | null, limits: Partial<PoolLimits> | null];

/** Stands for the pool's kind. Limits that were recorded when the pool was of another kind are ignored. */
function letterOf({ limits }: Pool): string {
  return kindOf(limits.kind).letter + (limits.calendar?.period === 'lifetime' ? 'l' : '');
}

/** The caller's tier and limits as part of a record's text. Undefined if neither applies to this pool. */
export function limitsText(pool: Pool, caller: Caller): string | undefined {
  const tier = pool.tiers.has(caller.tier!) ? caller.tier! : null;
  const own = ownLimits(pool, caller);
  if (tier === null && own === undefined) return undefined;
  const anchor = own?.anchor instanceof Date ? own.anchor.getTime() : own?.anchor;
  // A settlement starts no lockout.
  const limits = own ? { ...own, anchor, lockout: undefined } : null;
  return encodeText(JSON.stringify([letterOf(pool), tier, limits] satisfies Recorded));
}

/** The caller, with the recorded tier and limits where it gives none itself. */
export function withRecordedLimits(pool: Pool, caller: Caller, text: string | undefined): Caller {
  if (text === undefined) return caller;
  const [letter, tier, limits] = JSON.parse(decodeText(text)) as Recorded;
  if (letter !== letterOf(pool)) return caller;
  // JSON has no Infinity.
  if (limits?.maxCharges === null) limits.maxCharges = Infinity;
  const own = ownLimits(pool, caller) ?? limits;
  return { ...caller, tier: caller.tier ?? tier, limits: own ? { [pool.id]: own } : undefined };
}
