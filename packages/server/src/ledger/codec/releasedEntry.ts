import { balanceIndex } from '../effects.ts';
import { kindOf } from '../kinds/kindOf.ts';
import type { Override } from '../kinds/states.ts';
import { creditsOf, NO_LOTS, totalOf } from '../lots.ts';
import type { Entry, Limits, Operation } from '../types.ts';

// The second release had one row for every operation. It still travels: in a Workers KV log, and to a Durable Object.

export interface ReleasedChange {
  /** To take; or, if negative, to refund. */
  amount: number;
  /** To grant. */
  credit: number;
  /** When a refund's charge was made or an amount was spent; or the holder of slots. */
  chargedAt: number;
  wary?: boolean | undefined;
  override?: Override | undefined;
  /** Later than the second release, which takes a step of the kind `block` for one that does nothing. */
  blockedUntil?: number | undefined;
}

/** The operation that a row stands for in a step of this kind. */
export function operationOf(kind: string, change: ReleasedChange, limits: Limits): Operation {
  const { amount, credit, chargedAt } = change;
  const { isLeased, isMoney } = kindOf(limits);
  if (kind === 'read' || kind === 'topOff') return { type: kind };
  if (kind === 'override') return { type: kind, override: change.override };
  if (kind === 'block') return { type: kind, until: change.blockedUntil };
  if (kind === 'charge')
    return { type: kind, amount, holder: chargedAt, zeroFailsOn: change.wary ? 'debt' : undefined };
  if (isLeased) return { type: amount < 0 ? 'release' : 'renew', holder: chargedAt };
  if (amount >= credit) return { type: 'spend', amount: amount - credit, spentAt: chargedAt };
  if (amount >= 0 || isMoney) return { type: 'restore', credits: creditsOf(credit - Math.max(0, amount)) };
  const refund = { ticket: chargedAt, chargedAt, granted: credit, credits: NO_LOTS, overrunId: 0 };
  return { type: 'refund', amount: credit - amount, ...refund };
}

/** The row that does most nearly the same. Undefined if the second release could only misread it. */
export function changeOf(op: Operation): ReleasedChange | undefined {
  const row = (amount: number, credit = 0, chargedAt = 0) => ({ amount, credit, chargedAt });
  switch (op.type) {
    case 'read':
    case 'collect':
    case 'topOff':
      return row(0);
    case 'charge':
      return { ...row(op.amount, 0, op.holder), wary: op.zeroFailsOn && true };
    case 'spend':
      return op.stopsAtZero ? undefined : row(op.amount, 0, op.spentAt);
    case 'refund':
      if (op.credits.some(({ until }) => until < Infinity)) return undefined;
      return row(totalOf(op.credits) + op.granted - op.amount, op.granted, op.ticket);
    case 'restore':
      return op.credits.some(({ until }) => until < Infinity) ? undefined : row(0, totalOf(op.credits));
    case 'release':
    case 'renew':
      return row(op.type === 'release' ? -1 : 0, 0, op.holder);
    case 'grant':
      return op.expiresAt === undefined ? row(0, op.amount) : undefined;
    case 'override':
      return { ...row(0), override: op.override };
    case 'revoke':
    case 'block':
      return undefined;
  }
}

/** The rows of a transaction's entries, in which a refund's credits are their balance's `credit`. */
export function changesOf(entries: readonly Entry[]): ReleasedChange[] | undefined {
  const changes = entries.map(({ op }) => changeOf(op));
  for (const entry of entries) {
    const balance = changes[balanceIndex(entries, entry)];
    if (entry.overflow && balance === undefined) return undefined;
    if (balance && entry.op.type === 'refund') balance.credit += totalOf(entry.op.credits);
  }
  return changes.includes(undefined) ? undefined : (changes as ReleasedChange[]);
}
