import { parseDuration } from '@chargepool/wire';
import { MAX_AMOUNT, toThousandths } from '../../ledger/amount.ts';
import { calendarOf } from '../../ledger/Calendar.ts';
import type { KindName } from '../../ledger/kinds/states.ts';
import type { Limits } from '../../ledger/Pool.ts';
import { zoneOf } from '../../ledger/Zone.ts';
import {
  check,
  durationField,
  type Field,
  field,
  isBetween,
  numberField,
  oneOf,
  orNull,
  TIME,
  wholeNumberField,
} from '../../validate.ts';
import type { PoolLimits } from '../types.ts';

const HOUR = 3_600_000;
const DEFAULT_LEASE_MS = 30_000;

function isTimeZone(value: unknown): boolean {
  try {
    return typeof value === 'string' && value.length <= 64 && Boolean(zoneOf(value));
  } catch {
    return false;
  }
}

export function maxInThousandths(maxCharges: number): number {
  return maxCharges === Infinity ? Infinity : toThousandths(maxCharges);
}

export const limitFields: Record<keyof PoolLimits, Field> = {
  maxCharges: field(
    `0, Infinity or a number from 0.001 to ${MAX_AMOUNT}`,
    (value) => value === 0 || value === Infinity || isBetween(value, 0.001, MAX_AMOUNT),
  ),
  rechargeInterval: durationField(0.001),
  rechargeIntervalHours: numberField(1e-9, 1e8),
  rechargeAmount: numberField(0.001, MAX_AMOUNT),
  window: durationField(1),
  period: oneOf('day', 'week', 'month', 'year', 'lifetime'),
  every: wholeNumberField(1, 1000),
  timeZone: orNull(field("an IANA time zone, such as 'Europe/Paris'", isTimeZone)),
  anchor: orNull(TIME),
  lease: durationField(1, 1e12),
  lockout: durationField(0, 1e12),
};

const FIELD_NAMES = Object.keys(limitFields) as (keyof PoolLimits)[];

/** Checks a tier's or a call's limits and lays them over `base`. */
export function overrideLimits(base: Limits, given: Partial<PoolLimits>, heading: string): Limits {
  check(limitFields, given, heading);
  return resolveLimits(base.kind, given, heading, base);
}

type Given = Partial<PoolLimits>;

/** The fields that a kind can take, and how they become limits, over those of `base` if there is one. */
const READERS: Record<
  'rate' | 'window' | 'period' | 'lease' | 'none',
  { fields: (keyof PoolLimits)[]; read(given: Given, heading: string, base?: Limits): Partial<Limits> }
> = {
  rate: {
    fields: ['maxCharges', 'rechargeInterval', 'rechargeIntervalHours', 'rechargeAmount', 'lockout'],
    read({ rechargeAmount, rechargeInterval, rechargeIntervalHours: hours }, heading, base) {
      if (rechargeInterval !== undefined && hours !== undefined)
        throw new TypeError(`${heading}: give rechargeInterval or rechargeIntervalHours, not both.`);
      const duration =
        rechargeInterval ?? (hours && Number((hours * HOUR).toPrecision(15))) ?? base?.interval;
      return {
        rechargeAmount:
          rechargeAmount === undefined ? (base?.rechargeAmount ?? 1000) : toThousandths(rechargeAmount),
        interval: parseDuration(needed(heading, 'rechargeInterval or rechargeIntervalHours', duration)),
      };
    },
  },
  window: {
    fields: ['maxCharges', 'window', 'lockout'],
    read: ({ window }, heading, base) => ({
      interval: parseDuration(needed(heading, 'window', window ?? base?.interval)),
    }),
  },
  period: {
    fields: ['maxCharges', 'period', 'every', 'timeZone', 'anchor', 'lockout'],
    read(given, heading, base) {
      const { period, timeZone = 'UTC', anchor, every } = base?.calendar ?? {};
      const start =
        given.anchor === undefined || given.anchor === null ? anchor : Math.floor(Number(given.anchor));
      const calendar = calendarOf(
        needed(heading, 'period', given.period ?? period),
        given.timeZone ?? timeZone,
        start,
        given.every ?? every,
      );
      const isLifetime = calendar.period === 'lifetime';
      if (base && isLifetime !== (period === 'lifetime'))
        throw new TypeError(
          `${heading}: period must be 'lifetime' for all of a pool's tiers and calls, or for none.`,
        );
      if (isLifetime && (given.every ?? given.timeZone ?? start) !== undefined)
        throw new TypeError(`${heading}: every, timeZone and anchor do not apply to a lifetime.`);
      return { interval: Math.max(calendar.longest, base?.interval ?? 0), calendar };
    },
  },
  none: { fields: [], read: () => ({}) },
  lease: {
    fields: ['maxCharges', 'lease'],
    read: ({ lease }, _, base) => ({ interval: parseDuration(lease ?? base?.interval ?? DEFAULT_LEASE_MS) }),
  },
};

const BY_KIND: Record<KindName, [noun: string, reader: keyof typeof READERS]> = {
  'token-bucket': ['a token bucket', 'rate'],
  'fixed-window': ['a window', 'window'],
  'sliding-window': ['a window', 'window'],
  'sliding-log': ['a sliding log', 'window'],
  calendar: ['a calendar', 'period'],
  balance: ['a balance', 'none'],
  concurrency: ['concurrency', 'lease'],
};

/** Turns checked fields into `Limits`. Without a `base`, the essential ones are required. */
export function resolveLimits(kind: KindName, given: Given, heading: string, base?: Limits): Limits {
  const { fields, read } = READERS[BY_KIND[kind][1]];
  const misplaced = FIELD_NAMES.find((name) => given[name] !== undefined && !fields.includes(name));
  if (misplaced)
    throw new TypeError(`${heading}: ${misplaced} does not apply to ${BY_KIND[kind][0]}; see algorithm.`);
  const max = given.maxCharges === undefined ? base?.max : maxInThousandths(given.maxCharges);
  if (fields.includes('maxCharges')) needed(heading, 'maxCharges', max);
  const { rechargeAmount = 0, interval = 0, calendar } = read(given, heading, base);
  const lockout = given.lockout === undefined ? base?.lockout : Math.ceil(parseDuration(given.lockout));
  return { kind, max: max ?? 0, rechargeAmount, interval, calendar, lockout, slowest: base?.slowest };
}

/** One caller would lock everybody out of a global pool. The other two give no refusal that waiting alone would end. */
export function checkLockout(
  pool: { global: boolean; overflow: unknown },
  { lockout, calendar }: Limits,
  heading: string,
): void {
  if (lockout && (pool.global || pool.overflow !== undefined || calendar?.period === 'lifetime'))
    throw new TypeError(`${heading}: lockout cannot be used with overflow, a global scope or a lifetime.`);
}

function needed<T>(heading: string, name: string, value: T | undefined): T {
  if (value === undefined) throw new TypeError(`${heading}: ${name} is required.`);
  return value;
}
