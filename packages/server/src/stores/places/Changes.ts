import { maxOf } from '../../ledger/bucket.ts';
import type { Bucket, Limits, Override } from '../../ledger/types.ts';
import { MAX_TIME } from '../step/format.ts';
import { amountOf } from '../step/payment.ts';
import type { Step } from '../step/Step.ts';
import type { Entry, Outcome } from '../step/types.ts';

/** What was spent in one period, net of refunds. */
interface Spending {
  /** The bucket's time then, by which a copy tells the window. */
  readonly at: number;
  readonly staleAt: number;
  amount: number;
}

/** One part of `Changes`, as the entry of a step of this kind. */
export type Change = readonly [kind: 'override' | 'topOff' | 'settle', entry: Entry];

/**
 * What has happened to a bucket that another copy of it has yet to hear, merged into a few figures. Spending is
 * dropped once two windows have begun since; a token bucket's window is its time to fill.
 */
export class Changes {
  #entry: Entry;
  #override: { to: Override | undefined } | undefined;
  #toppedOff = false;
  /** Grants, less what was spent from them. It belongs to no window. */
  #granted = 0;
  readonly #spending = new Map<number, Spending>();

  constructor(entry: Entry) {
    this.#entry = entry;
  }

  /** Adds what a step wrote to the bucket of the entry at `index`. */
  add(step: Step, outcome: Outcome, index: number): void {
    const entry = step.entries[index]!;
    const bucket = outcome.buckets[index]!;
    if (step.kind === 'override') {
      this.#override = { to: entry.override };
    } else if (step.kind === 'topOff') {
      this.#toppedOff = true;
      this.#spending.clear();
    } else {
      const amount = amountOf(step, outcome, index);
      const fromGrant = Math.max(0, Math.min(amount, amount - bucket.spent - entry.credit));
      this.#granted += entry.credit - fromGrant;
      // Only a charge is sure to know the subject's tier.
      if (amount !== 0) this.#entry = entry;
      if (amount !== fromGrant)
        this.#spend(amount - fromGrant, amount < 0 ? entry.chargedAt : bucket.at, bucket);
    }
    this.#forget(step.now);
  }

  /** The parts, in the order in which they must be applied. */
  list(now: number): Change[] {
    this.#forget(now);
    const { pool, subject, limits } = this.#entry;
    const entry = { pool, subject, limits, amount: 0, credit: 0, chargedAt: 0 };
    const changes: Change[] = [];
    if (this.#override) changes.push(['override', { ...entry, override: this.#override.to }]);
    if (this.#toppedOff) changes.push(['topOff', entry]);
    // A refund stops at a full bucket, so it follows the spending that it may belong to.
    for (const { at, amount } of [...this.#spending.values()].sort((a, b) => b.amount - a.amount))
      if (amount !== 0) changes.push(['settle', { ...entry, amount, chargedAt: at }]);
    if (this.#granted !== 0)
      changes.push([
        'settle',
        { ...entry, amount: Math.max(0, -this.#granted), credit: Math.max(0, this.#granted) },
      ]);
    return changes;
  }

  #spend(amount: number, at: number, bucket: Bucket): void {
    const { limits } = this.#entry;
    const length = limits.algorithm === 't' ? timeToFill(bucket, limits) : limits.interval;
    // A calendar's time is the start of its period already.
    const start = limits.calendar ? at : Math.floor(at / length) * length;
    const spending = this.#spending.get(start) ?? { at, staleAt: start + 2 * length, amount: 0 };
    spending.amount += amount;
    this.#spending.set(start, spending);
  }

  #forget(now: number): void {
    for (const [start, { staleAt }] of this.#spending) if (staleAt <= now) this.#spending.delete(start);
  }
}

function timeToFill(bucket: Bucket, limits: Limits): number {
  const intervals = Math.ceil(maxOf(bucket, limits) / limits.rechargeAmount);
  return Math.min(Math.max(1, intervals) * limits.interval, MAX_TIME);
}
