import { MAX_TIME } from '../amount.ts';
import type { Charge, LimitsSource, Spend } from '../operations.ts';
import type { Limits } from '../Pool.ts';
import { ALLOWANCE, addSpent, endPeriod, topOffSpending, undoSpending } from './allowance.ts';
import { type Kind, NO_RECHARGE } from './Kind.ts';
import { CalendarBucket } from './states.ts';

/** A fixed window on a calendar. Spending belongs to the period of its first charge, whatever limits come later. */
export const calendar: Kind<CalendarBucket> = {
  ...ALLOWANCE,
  letter: 'c',
  maxColumnC: MAX_TIME,
  refillsGradually: false,
  fromColumns(spent, periodStart, periodEnd, debtAbove) {
    const bucket = new CalendarBucket();
    bucket.spent = spent;
    bucket.periodStart = bucket.lastChargedAt = periodStart;
    bucket.periodEnd = periodEnd;
    bucket.debtAbove = debtAbove;
    return bucket;
  },
  toColumns: (bucket) => [bucket.spent, bucket.periodStart, bucket.periodEnd, bucket.debtAbove],
  open(limits, now, { spent, spentAt, debtAbove }) {
    const periodStart = limits.calendar!.periodAt(now).start;
    const bucket = calendar.fromColumns(spent, periodStart, 0, debtAbove);
    bucket.lastChargedAt = spentAt;
    if (spent > 0 && spentAt >= periodStart) joinPeriod(bucket, limits, now);
    return bucket;
  },
  carryOver: ({ spent, lastChargedAt, debtAbove }) => ({ spent, spentAt: lastChargedAt, debtAbove }),
  advance(bucket, limits, now, source) {
    // A store may delete a bucket with nothing spent. So such a bucket must act like a new one, and keep no period.
    const isEmpty = source === 'caller' && bucket.spent === 0 && !bucket.openHolds && !bucket.overruns;
    if (bucket.periodEnd > 0 && !isEmpty && !isOver(bucket, limits, now, source)) return;
    endPeriod(bucket);
    bucket.periodStart = limits.calendar!.periodAt(now).start;
    bucket.periodEnd = 0;
  },
  timeOf: (bucket) => bucket.periodStart,
  take,
  refund(bucket, _limits, amount, { bucketTime }) {
    if (bucketTime >= bucket.periodStart) undoSpending(bucket, amount);
  },
  revoke(bucket, limits, now, amount) {
    // An owner's limits may not be the payer's, so they choose a period only if spending would otherwise have none.
    if (bucket.periodEnd === 0 && bucket.spent + amount > 0) take(bucket, limits, now, amount);
    else addSpent(bucket, amount);
  },
  fill(bucket) {
    topOffSpending(bucket);
    bucket.periodEnd = 0;
  },
  nextRechargeAt: resetAt,
  timeOfUsed: resetAt,
  keptUntil: (bucket, limits) => (bucket.spent > 0 ? bucket.periodEnd + limits.interval : bucket.periodStart),
  describe(state, bucket, limits, now) {
    const { period, every } = limits.calendar!;
    state.period = period;
    if (every > 1) state.every = every;
    if (period === 'lifetime') {
      Object.assign(state, NO_RECHARGE);
      return;
    }
    const { start, end } = limits.calendar!.periodAt(now);
    state.rechargeAmount = state.max;
    state.rechargeIntervalMs = end - start;
    state.rechargeIntervalHours = (end - start) / 3_600_000;
    state.resetsAt = bucket.periodEnd > 0 ? resetAt(bucket, limits) : end;
  },
};

function take(
  bucket: CalendarBucket,
  limits: Limits,
  now: number,
  amount: number,
  op?: Charge | Spend,
): void {
  const spentAt = op?.type === 'spend' ? op.spentAt : undefined;
  if (amount === 0 || (spentAt && spentAt < bucket.periodStart)) return;
  addSpent(bucket, amount);
  if (bucket.periodEnd === 0) bucket.lastChargedAt = now;
  else if (op?.type === 'charge' || spentAt) bucket.lastChargedAt = Math.max(bucket.lastChargedAt, now);
  joinPeriod(bucket, limits, now);
}

/** The first charge chooses the period. A later one can only extend it: with a longer `period`, or if either has an anchor. */
function joinPeriod(bucket: CalendarBucket, limits: Limits, now: number): void {
  const { days, every } = limits.calendar!;
  const { end, endDate } = limits.calendar!.periodAt(now);
  const isChosen = bucket.periodEnd === 0 || isShorter(bucket.periodDays, days, bucket, limits);
  if (isChosen) [bucket.periodDays, bucket.isMultiple] = [days, every > 1];
  if (end <= bucket.periodEnd || !(isChosen || endDate === 0 || bucket.endDate === 0)) return;
  bucket.periodEnd = end;
  bucket.endDate = endDate;
}

/** One allowance for each period: spending is forgotten once its period has ended, and the caller is in a later one. */
function isOver(bucket: CalendarBucket, limits: Limits, now: number, source: LimitsSource): boolean {
  const { start, startDate } = limits.calendar!.periodAt(now);
  if (
    source === 'caller' &&
    isShorter(limits.calendar!.days, bucket.periodDays, bucket, limits) &&
    start > bucket.lastChargedAt
  )
    return true;
  if (now < bucket.periodEnd) return false;
  // An owner's change does not know the payer's time zone. Its grant would be lost if it went to the period that has ended.
  if (source === 'defaults' && bucket.lastChargedAt < bucket.periodEnd) return true;
  return startDate > 0 && bucket.endDate > 0 ? startDate >= bucket.endDate : start >= bucket.periodEnd;
}

/**
 * Whether a period of `days` is the shorter one. A stored length can be rough, as 28 or 31 for a month, so it must be under
 * a third of the other, as a week is of a month. With an `every`, lengths are exact, and 2 months are shorter than 3.
 */
function isShorter(days: number, otherDays: number, bucket: CalendarBucket, limits: Limits): boolean {
  return days * (bucket.isMultiple || limits.calendar!.every > 1 ? 1 : 3) < otherDays;
}

function resetAt(bucket: CalendarBucket, limits: Limits): number {
  const own = limits.calendar!;
  if (own.period === 'lifetime') return Infinity;
  const time = isShorter(own.days, bucket.periodDays, bucket, limits)
    ? own.periodAt(bucket.lastChargedAt).end
    : Infinity;
  let end = bucket.periodEnd;
  while (end < time && !isOver(bucket, limits, end, 'charge')) end = own.periodAt(end).end;
  return Math.min(time, end);
}
