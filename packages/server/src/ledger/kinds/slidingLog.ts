import { MAX_TIME } from '../amount.ts';
import { trackRefill } from '../holds/holdTotals.ts';
import type { Hold } from '../holds/openHold.ts';
import { addLots, addToLot, type Lots, mergeDownTo, NO_LOTS, splitLots, totalOf } from '../lots.ts';
import { ALLOWANCE, debtOf, topOffSpending, undoSpending } from './allowance.ts';
import type { Kind } from './Kind.ts';
import { LogBucket } from './states.ts';

/** A log has at most this many lots. Beyond that, the two nearest in time are merged into the later one. */
const MAX_TIMES = 100;

/**
 * Each amount counts for exactly one window. The ledger changes only `spent` and `holdTotals`, as on any allowance, and
 * `logsOf` brings the logs into line before time moves on. If `spent` is 50 and the logs have 30, 20 is added at
 * `seenAt`. If they have 70, the newest 20 is dropped.
 */
export const slidingLog: Kind<LogBucket> = {
  ...ALLOWANCE,
  letter: 'g',
  maxColumnC: MAX_TIME,
  refillsGradually: true,
  fromColumns: (spent, seenAt, window, debtAbove) =>
    Object.assign(new LogBucket(), { spent, debtAbove, seenAt, window }),
  toColumns: (bucket) => [bucket.spent, bucket.seenAt, bucket.window, bucket.debtAbove],
  open: (limits, _now, { spent, spentAt, debtAbove }) =>
    slidingLog.fromColumns(spent, spentAt, Math.ceil(limits.interval), debtAbove),
  carryOver: ({ spent, seenAt, debtAbove }) => ({ spent, spentAt: seenAt, debtAbove }),
  advance(bucket, limits, now, source) {
    const longer = source === 'caller' ? Math.ceil(limits.interval) - bucket.window : 0;
    const [log, heldLog] = logsOf(bucket);
    bucket.window += longer;
    bucket.seenAt = Math.max(bucket.seenAt, now);
    const live = (lots: Lots) =>
      lots
        .map(({ amount, until }) => ({ amount, until: until + longer }))
        .filter(({ until }) => until > bucket.seenAt);
    [bucket.log, bucket.heldLog] = [live(log), live(heldLog)];
    bucket.spent = Math.min(bucket.spent, totalOf(bucket.log) + totalOf(bucket.heldLog));
    trackRefill(bucket, totalOf(heldLog) - totalOf(bucket.heldLog));
  },
  timeOf: (bucket) => bucket.seenAt,
  periodOf: () => 0,
  refund(bucket, _limits, amount, { bucketTime, chargedAt }) {
    const until = Math.max(bucketTime, chargedAt) + bucket.window;
    if (until <= bucket.seenAt) return;
    [bucket.log, bucket.heldLog] = logsOf(bucket);
    bucket.log = addToLot(bucket.log, -amount, lotTimeFor(bucket.log, until));
    undoSpending(bucket, amount);
  },
  fill: topOffSpending,
  nextRechargeAt: (bucket) => returning(bucket)[0]!.until,
  timeOfUsed: (bucket, _limits, target) =>
    splitLots(returning(bucket), bucket.spent - target)[0].at(-1)?.until ?? bucket.seenAt,
  keptUntil: ({ spent, seenAt, window }, limits) =>
    seenAt + (spent > 0 ? Math.max(window, Math.ceil(limits.interval)) : 0),
  describe(state, bucket, limits) {
    const debt = debtOf(bucket, limits) / 1000;
    state.rechargeAmount = state.max;
    if (state.fullAt === null) return;
    state.returning = returning(bucket).map(({ amount, until }) => ({ amount: amount / 1000, at: until }));
    if (debt > 0) state.debt = debt;
    else delete state.debt;
  },
};

/** Takes a hold that still counts off the held log, and logs what it has `spent` at the time when it was taken. */
export function endHoldInLog(bucket: LogBucket, hold: Hold, spent: number): void {
  const [log, heldLog] = logsOf(bucket);
  const until = hold.takenAt + bucket.window;
  bucket.log = addToLot(log, spent, until);
  bucket.heldLog = addToLot(heldLog, -hold.covered, lotTimeFor(heldLog, until));
}

/** Returns the spent and held logs, adjusted so that they sum to `spent`. */
function logsOf({ spent, holdTotals, seenAt, window, log, heldLog }: LogBucket): [log: Lots, heldLog: Lots] {
  const counted = Math.max(0, spent);
  const held = holdTotals ? Math.min(counted, holdTotals.covered - holdTotals.coveredByGrant) : 0;
  function withTotal(lots: Lots, total: number): Lots {
    const lacking = total - totalOf(lots);
    if (lacking < 0) return splitLots(lots, total)[0];
    return mergeDownTo(MAX_TIMES, lacking > 0 ? addToLot(lots, lacking, seenAt + window) : lots, 0);
  }
  return [withTotal(log ?? NO_LOTS, counted - held), withTotal(heldLog ?? NO_LOTS, held)];
}

function returning(bucket: LogBucket): Lots {
  return addLots(...logsOf(bucket));
}

/** The time of the lot that contains an amount which ends at `until`. After a merge, that is a later time. */
function lotTimeFor(lots: Lots, until: number): number {
  return lots.find((lot) => lot.until >= until)?.until ?? until;
}
