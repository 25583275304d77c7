import { MAX_TIME } from '../ledger/amount.ts';
import { maxOf } from '../ledger/bucket.ts';
import { kindOf } from '../ledger/kinds/kindOf.ts';
import { type Bucket, isAllowance } from '../ledger/kinds/states.ts';
import { NO_LOTS } from '../ledger/lots.ts';
import type { Operation } from '../ledger/operations.ts';
import type { Effect, Entry } from '../ledger/types.ts';

/** What was spent in one period, net of refunds. */
interface Spending {
  /** The bucket's time when it was spent, from which the other copy tells the period. */
  readonly bucketTime: number;
  readonly staleAt: number;
  amount: number;
}

/** One part of `PendingChanges`, as the entry of a step of this kind. */
export type Change = readonly [kind: 'override' | 'topOff' | 'settle', entry: Entry];

/**
 * What has happened to an allowance that another copy of it, in another region or in KV, does not have yet. It is merged into a few figures. Spending is
 * dropped once two windows have begun since; a token bucket's window is its time to fill.
 */
export class PendingChanges {
  #entry: Entry;
  /** The last of each. */
  readonly #last: { [Type in 'override' | 'block' | 'topOff' | 'lock']?: Operation | undefined } = {};
  /** Grants, less what was spent from them. It belongs to no window. */
  #granted = 0;
  readonly #spending = new Map<number, Spending>();

  constructor(entry: Entry) {
    this.#entry = entry;
  }

  add({ entry, bucket, amount: own, granted, lapsedAmount }: Effect, now: number): void {
    const { op } = entry;
    const amount = own + (lapsedAmount ?? 0);
    if (op.type === 'override' || op.type === 'block' || op.type === 'topOff') this.#last[op.type] = op;
    if (op.type === 'topOff') {
      this.#spending.clear();
      this.#last.lock = undefined;
    }
    // The other copy may not have heard of the spending that led to it.
    if (op.type === 'lock') this.#last.lock = { ...op, need: Infinity };
    const kind = kindOf(bucket.kind);
    const spent = amount + granted;
    const fromGrant = Math.max(0, Math.min(spent, amount - (isAllowance(bucket) ? bucket.spent : 0)));
    this.#granted += granted - fromGrant;
    // An owner's change may not know the subject's tier.
    if (spent !== 0 && op.type !== 'revoke') this.#entry = entry;
    if (spent !== fromGrant)
      this.#spend(spent - fromGrant, 'bucketTime' in op ? op.bucketTime : kind.timeOf(bucket), bucket);
    this.#forget(now);
  }

  /** The parts, in the order in which they must be applied. */
  list(now: number): Change[] {
    this.#forget(now);
    const { key, subject, pool, limits } = this.#entry;
    const changes: Change[] = [];
    const add = (kind: Change[0], op: Operation | undefined) =>
      op && changes.push([kind, { key, subject, pool, limits, op }]);
    add('override', this.#last.override);
    add('override', this.#last.block);
    add('topOff', this.#last.topOff);
    add('settle', this.#last.lock);
    // A refund stops at a full bucket, so it follows the spending that it may belong to.
    for (const { bucketTime, amount } of [...this.#spending.values()].sort((a, b) => b.amount - a.amount))
      if (amount !== 0) add('settle', spendingAt(bucketTime, amount));
    if (this.#granted > 0) add('settle', { type: 'grant', amount: this.#granted });
    if (this.#granted < 0) add('settle', { type: 'spend', amount: -this.#granted });
    return changes;
  }

  #spend(amount: number, bucketTime: number, bucket: Bucket): void {
    const { limits } = this.#entry;
    const length = Math.min(kindOf(limits.kind).cycleMs(limits, maxOf(bucket, limits)), MAX_TIME);
    // A calendar's bucketTime is the start of its period already.
    const start = limits.calendar ? bucketTime : Math.floor(bucketTime / length) * length;
    const spending = this.#spending.get(start) ?? { bucketTime, staleAt: start + 2 * length, amount: 0 };
    spending.amount += amount;
    this.#spending.set(start, spending);
  }

  #forget(now: number): void {
    for (const [start, { staleAt }] of this.#spending) if (staleAt <= now) this.#spending.delete(start);
  }
}

/** Spends, or with a negative amount refunds, in the period that another copy of the bucket was in at `bucketTime`. */
export function spendingAt(bucketTime: number, amount: number): Operation {
  if (amount >= 0) return { type: 'spend', amount, spentAt: bucketTime };
  const times = { bucketTime, chargedAt: bucketTime, toppedOffAt: Infinity };
  return { type: 'refund', amount: -amount, granted: 0, credits: NO_LOTS, overrunId: 0, ...times };
}
