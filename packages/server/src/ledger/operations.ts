import type { Override } from './kinds/states.ts';
import { type Lots, unlessEmpty } from './lots.ts';
import type { Entry, Payment, TransactionKind } from './types.ts';

// What an entry can do to its bucket.

export type Operation =
  | Charge
  | Settling
  /** `collect` only has the bucket's debt paid by its balance. `lapse` only lets its overdue holds end. */
  | { readonly type: 'read' | 'collect' | 'lapse' }
  /** Drops a journal's lines up to this sequence from its newest ones, once they are kept on a page. */
  | { readonly type: 'trim'; readonly through: number }
  | { readonly type: 'release' | 'renew'; readonly holder: number }
  | { readonly type: 'grant' | 'revoke'; readonly amount: number; readonly expiresAt?: number | undefined }
  /** Takes `amount` for another payer, and is refused if less is unreserved. `isAll` takes all that is, or the debt. */
  | { readonly type: 'send'; readonly amount: number; readonly isAll: boolean }
  /** Without `sent`, the bucket gets what the transaction's first entry sends. */
  | { readonly type: 'receive'; readonly sent?: Sent | undefined }
  /** With `rememberFor`, the bucket remembers the top-off, for at least that long. */
  | { readonly type: 'topOff'; readonly rememberFor?: number | undefined }
  | { readonly type: 'override'; readonly override: Override | undefined }
  /** Starts a lockout, unless one is running or the bucket now has the `need` for which it refused. */
  | { readonly type: 'lock'; readonly until: number; readonly need: number }
  /** `until` is Infinity for a block with no end, and undefined to lift one. */
  | { readonly type: 'block'; readonly until: number | undefined };

export interface Charge {
  readonly type: 'charge';
  readonly amount: number;
  /** The caller did not name this balance. It is in the charge because an allowance overflows into it. */
  readonly isImplied?: boolean | undefined;
  /** What refuses an amount of 0, which otherwise always passes: a block, or a debt as well. */
  readonly zeroFailsOn?: 'block' | 'debt' | undefined;
  /** Names the lease, if the bucket has slots. */
  readonly holder?: number | undefined;
  /** With `isRepeat`, a repeated key holds again what its lapsed hold released. If that hold is still open, it holds nothing. */
  readonly hold?: (Omit<HoldTerms, 'amount'> & { readonly isRepeat?: boolean }) | undefined;
}

/** One bucket's part of a hold. */
export interface HoldTerms {
  /** The same in all of the charge's buckets. */
  readonly id: number;
  readonly until: number;
  readonly amount: number;
  /** What is paid if the time runs out. */
  readonly unsettled: number;
}

/** The operations of a settlement. `restore` returns credits to a balance, in this order, each with the expiry that it had. */
export type Settling = (EndHold | Spend | Refund | { readonly type: 'restore'; readonly credits: Lots }) &
  Pick<Payment, 'paidHold'>;

/** How an allowance tells whether a charge's spending still counts, or a reset or a top-off has given it back. */
export interface ChargeTimes extends Pick<Payment, 'bucketTime' | 'toppedOffAt'> {
  readonly chargedAt: number;
}

/** Settles a hold at `cost`, whether it is still open or has lapsed. */
export interface EndHold extends ChargeTimes, Pick<Payment, 'taken' | 'fromGrant'> {
  readonly type: 'endHold';
  readonly hold: HoldTerms;
  readonly cost: number;
  /** Of a balance: what it reserves for an allowance that has been removed, and so cannot release it. */
  readonly orphaned: number;
}

/** Takes an amount that cannot be refused, because the work is done. */
export interface Spend {
  readonly type: 'spend';
  readonly amount: number;
  /** The amount was spent then, in another copy of the bucket, and must not count in a later window. */
  readonly spentAt?: number | undefined;
}

/** Gives back part of what an allowance was charged. */
export interface Refund extends ChargeTimes {
  readonly type: 'refund';
  readonly amount: number;
  /** The part of `amount` that was paid from a grant. */
  readonly granted: number;
  /** The part of `amount` that was paid in credits, and the `Overrun` that tracks those. */
  readonly credits: Lots;
  readonly overrunId: number;
}

/** What has left a balance for another payer's. A negative amount is a debt. */
export interface Sent {
  readonly amount: number;
  readonly expiring: Lots;
}

/**
 * Where an operation's limits come from. A charge or a read has the caller's, and a settlement those of its charge. An
 * owner's change may have only the pool's defaults. Only the caller's own limits may erase spending.
 */
export type LimitsSource = 'caller' | 'charge' | 'defaults';

export function limitsSourceOf({ type }: Operation): LimitsSource {
  if (type === 'charge' || type === 'read' || type === 'lock') return 'caller';
  const isSettlement = type === 'endHold' || type === 'spend' || type === 'refund' || type === 'restore';
  return isSettlement ? 'charge' : 'defaults';
}

/** Whether an operation leaves the stored spending alone, and so does not move its bucket forward to the present. */
export function skipsAdvance({ type }: Operation): boolean {
  return type === 'override' || type === 'block' || type === 'trim' || type === 'lapse';
}

/** What an entry is charged. 0 if it is no charge. */
export function costOf({ op }: Entry): number {
  return op.type === 'charge' ? op.amount : 0;
}

/** The index of the balance that an entry overflows into, or -1 if it has none among these. */
export function balanceIndex(entries: readonly Entry[], { overflow, subject }: Entry): number {
  if (overflow === undefined) return -1;
  let index = -1;
  // A transfer has the same pool for two payers.
  for (let i = 0; i < entries.length; i++)
    if (entries[i]!.pool.id === overflow.balanceId && (index < 0 || entries[i]!.subject === subject))
      index = i;
  return index;
}

/** Whether a transaction is a change by the owner that adds or takes an amount. */
export function movesCredits(kind: TransactionKind): boolean {
  return kind === 'grant' || kind === 'revoke' || kind === 'transfer';
}

/** The thresholds of the alerts that an operation may arm: those of a balance that its owner changes. */
export function thresholdsToArm({ pool, op: { type } }: Entry): readonly number[] | undefined {
  const isMove = type === 'grant' || type === 'revoke' || type === 'send' || type === 'receive';
  return isMove ? unlessEmpty(pool.alertBelow) : undefined;
}
