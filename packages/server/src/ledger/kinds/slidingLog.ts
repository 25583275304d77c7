import { addSpent } from '../amount.ts';
import { debtOf } from '../debt.ts';
import { noteRecharge } from '../holds/cover.ts';
import { cut, type Lot, type Lots, mergedTo, NO_LOTS, totalOf, withAmount, withLots } from '../lots.ts';
import { ALLOWANCE, forgive, undoSpending } from './allowance.ts';
import type { Kind } from './Kind.ts';
import { newLog } from './shape.ts';
import type { LogBucket } from './states.ts';

/** A log has at most this many lots. Beyond that, the two nearest in time are merged into the later one. */
const MAX_TIMES = 100;

/**
 * Each amount counts for exactly one window. The ledger changes only `spent` and `cover`, as on any allowance, and
 * `logsOf` brings the logs into line before time moves on. If `spent` is 50 and the logs have 30, 20 is added at
 * `seenAt`. If they have 70, the newest 20 is dropped.
 */
export const slidingLog: Kind<LogBucket> = {
  ...ALLOWANCE,
  noun: 'a sliding log',
  options: 'window',
  mustBeExact: true,
  fades: true,
  isRolling: true,
  isStrict: true,
  open: (limits, _now, { spent, spentAt, debtAbove }) =>
    newLog(spent, spentAt, Math.ceil(limits.interval), debtAbove),
  carry: ({ spent, seenAt, debtAbove }) => ({ spent, spentAt: seenAt, debtAbove }),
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
    noteRecharge(bucket, totalOf(heldLog) - totalOf(bucket.heldLog));
  },
  timeOf: (bucket) => bucket.seenAt,
  periodOf: () => 0,
  take(bucket, _limits, _now, amount) {
    bucket.spent = addSpent(bucket.spent, amount);
  },
  refund(bucket, _limits, amount, { bucketTime, chargedAt }) {
    const until = Math.max(bucketTime, chargedAt) + bucket.window;
    if (until <= bucket.seenAt) return;
    [bucket.log, bucket.heldLog] = logsOf(bucket);
    bucket.log = withAmount(bucket.log, -amount, lotAt(bucket.log, until).until);
    undoSpending(bucket, amount);
  },
  stillCounts: ({ window, seenAt }, { takenAt }) => takenAt + window > seenAt,
  beforeHoldEnds(bucket, { takenAt, covered }, spent) {
    const [log, heldLog] = logsOf(bucket);
    const until = takenAt + bucket.window;
    bucket.log = withAmount(log, spent, until);
    bucket.heldLog = withAmount(heldLog, -covered, lotAt(heldLog, until).until);
  },
  fill: forgive,
  nextRechargeAt: (bucket) => returning(bucket)[0]!.until,
  timeOfUsed: (bucket, _limits, target) =>
    cut(returning(bucket), bucket.spent - target)[0].at(-1)?.until ?? bucket.seenAt,
  cycleMs: (limits) => limits.interval,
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

/** The two logs, caught up. */
function logsOf({ spent, cover, seenAt, window, log, heldLog }: LogBucket): [log: Lots, heldLog: Lots] {
  const counted = Math.max(0, spent);
  const held = cover ? Math.min(counted, cover.covered - cover.granted) : 0;
  function withTotal(lots: Lots, total: number): Lots {
    const lacking = total - totalOf(lots);
    if (lacking < 0) return cut(lots, total)[0];
    return mergedTo(MAX_TIMES, lacking > 0 ? withAmount(lots, lacking, seenAt + window) : lots, 0);
  }
  return [withTotal(log ?? NO_LOTS, counted - held), withTotal(heldLog ?? NO_LOTS, held)];
}

function returning(bucket: LogBucket): Lots {
  return withLots(...logsOf(bucket));
}

/** The lot that has what ends at `until`. After a merge that is a later one. */
function lotAt(lots: Lots, until: number): Lot {
  return lots.find((lot) => lot.until >= until) ?? { amount: 0, until };
}
