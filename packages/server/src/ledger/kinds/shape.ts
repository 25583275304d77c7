import type {
  Allowance,
  Balance,
  Bucket,
  CalendarBucket,
  KindName,
  LogBucket,
  Slots,
  TokenBucket,
  WindowBucket,
} from './states.ts';

// Every bucket has the fields of all kinds, in one order. With a shape for each mix of optional fields, V8 would look
// every field up by its name, and copy a bucket in its slow way.

type Field =
  | keyof TokenBucket
  | keyof WindowBucket
  | keyof LogBucket
  | keyof CalendarBucket
  | keyof Balance
  | keyof Slots;
type Shape = Record<Field, unknown>;

export function cloneBucket<B extends Bucket>(bucket: B): B {
  const from = bucket as unknown as Shape;
  const clone: Shape = {
    kind: from.kind,
    override: from.override,
    blockedUntil: from.blockedUntil,
    lockedUntil: from.lockedUntil,
    holds: from.holds,
    lapsed: from.lapsed,
    paidHolds: from.paidHolds,
    unknownNotes: from.unknownNotes,
    spent: from.spent,
    debtAbove: from.debtAbove,
    overruns: from.overruns,
    cover: from.cover,
    pastCovers: from.pastCovers,
    heldUnder: from.heldUnder,
    toppedOff: from.toppedOff,
    tickAt: from.tickAt,
    tickFraction: from.tickFraction,
    seenAt: from.seenAt,
    previous: from.previous,
    window: from.window,
    log: from.log,
    heldLog: from.heldLog,
    periodStart: from.periodStart,
    periodEnd: from.periodEnd,
    endDate: from.endDate,
    periodDays: from.periodDays,
    isMultiple: from.isMultiple,
    lastChargedAt: from.lastChargedAt,
    credits: from.credits,
    expiring: from.expiring,
    reserves: from.reserves,
    openedAt: from.openedAt,
    armed: from.armed,
    leftByOwner: from.leftByOwner,
    leases: from.leases,
    parkedGrant: from.parkedGrant,
  };
  return clone as unknown as B;
}

const BLANK = /* @__PURE__ */ cloneBucket({} as Bucket);

function blank<B extends Bucket>(kind: B['kind']): B {
  const bucket = cloneBucket(BLANK) as { kind: KindName };
  bucket.kind = kind;
  return bucket as B;
}

function newAllowance<B extends Allowance>(kind: B['kind'], spent: number, debtAbove: number): B {
  const bucket = blank<B>(kind);
  bucket.spent = spent;
  bucket.debtAbove = debtAbove;
  return bucket;
}

export function newTokenBucket(
  spent: number,
  tickAt: number,
  tickFraction: number,
  debtAbove: number,
): TokenBucket {
  const bucket = newAllowance<TokenBucket>('token-bucket', spent, debtAbove);
  bucket.tickAt = tickAt;
  bucket.tickFraction = tickFraction;
  return bucket;
}

export function newWindow(
  kind: WindowBucket['kind'],
  spent: number,
  seenAt: number,
  previous: number,
  debtAbove: number,
): WindowBucket {
  const bucket = newAllowance<WindowBucket>(kind, spent, debtAbove);
  bucket.seenAt = seenAt;
  bucket.previous = previous;
  return bucket;
}

export function newLog(spent: number, seenAt: number, window: number, debtAbove: number): LogBucket {
  const bucket = newAllowance<LogBucket>('sliding-log', spent, debtAbove);
  bucket.seenAt = seenAt;
  bucket.window = window;
  return bucket;
}

export function newCalendar(spent: number, start: number, end: number, debtAbove: number): CalendarBucket {
  const bucket = newAllowance<CalendarBucket>('calendar', spent, debtAbove);
  bucket.periodStart = bucket.lastChargedAt = start;
  bucket.periodEnd = end;
  bucket.endDate = bucket.periodDays = 0;
  return bucket;
}

export function newBalance(credits: number, openedAt: number): Balance {
  const bucket = blank<Balance>('balance');
  bucket.credits = credits;
  bucket.openedAt = openedAt;
  return bucket;
}

export function newSlots(parkedGrant: number): Slots {
  const bucket = blank<Slots>('concurrency');
  bucket.parkedGrant = parkedGrant;
  return bucket;
}
