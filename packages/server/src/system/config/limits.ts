import { parseDuration } from '@chargepool/wire';
import * as z from 'zod/mini';
import { MAX_AMOUNT, toThousandths } from '../../ledger/amount.ts';
import { calendarOf, formatIn } from '../../ledger/Calendar.ts';
import { KINDS } from '../../ledger/kinds/kindOf.ts';
import type { KindName } from '../../ledger/kinds/states.ts';
import type { Limits } from '../../ledger/types.ts';
import { show } from '../show.ts';
import type { PoolLimits } from '../types.ts';

const HOUR = 3_600_000;
const MAX_DURATION = 1e15;
const YEAR_10000 = 253_402_300_800_000;
const DEFAULT_LEASE_MS = 30_000;

/** An optional field that must pass `test`. `expected` completes "… must be". */
export function field(expected: string, test: (value: never) => boolean): z.ZodMiniType {
  return z.optional(
    z.custom((value) => test(value as never), {
      error: ({ input }) => `must be ${expected}, not ${show(input)}`,
    }),
  );
}

export function numberField(min: number, max: number): z.ZodMiniType {
  return field(
    `a number from ${min} to ${max}`,
    (value) => typeof value === 'number' && value >= min && value <= max,
  );
}

export function durationField(min: number, max: number = MAX_DURATION): z.ZodMiniType {
  return field(`a duration of ${min} ms or more, such as 500, '30s' or '1h 30m'`, (value) => {
    const ms = typeof value === 'string' || typeof value === 'number' ? parseDuration(value) : NaN;
    return ms >= min && ms <= max;
  });
}

const durationSchema = durationField(1);
let lastGoodDuration: unknown;

/** Throws unless an option of a call is a duration. Most calls give the same as the one before. */
export function checkDuration(name: string, value: unknown, place: string): void {
  if (value === lastGoodDuration) return;
  check(z.object({ [name]: durationSchema }), { [name]: value }, place);
  lastGoodDuration = value;
}

export function oneOf(...choices: string[]): z.ZodMiniType {
  return field(choices.map(show).join(' or '), (value) => choices.includes(value));
}

export function timeField(nullable = false): z.ZodMiniType {
  return field('a Date or epoch milliseconds', (value: unknown) => {
    const time = value instanceof Date ? value.getTime() : value;
    return (nullable && value === null) || (typeof time === 'number' && time >= 0 && time < YEAR_10000);
  });
}

/** As milliseconds it would be before 1974. As seconds it is before the year 5000. */
export function isInSeconds(time: number): boolean {
  return time < 1e11;
}

function isTimeZone(value: unknown): boolean {
  try {
    return typeof value === 'string' && value.length <= 64 && Boolean(formatIn(value));
  } catch {
    return false;
  }
}

export function maxInThousandths(maxCharges: number): number {
  return maxCharges === Infinity ? Infinity : toThousandths(maxCharges);
}

export const limitFields: Record<keyof PoolLimits, z.ZodMiniType> = {
  maxCharges: field(
    `0, Infinity or a number from 0.001 to ${MAX_AMOUNT}`,
    (value) =>
      value === 0 ||
      value === Infinity ||
      (typeof value === 'number' && value >= 0.001 && value <= MAX_AMOUNT),
  ),
  rechargeInterval: durationField(0.001),
  rechargeIntervalHours: numberField(1e-9, 1e8),
  rechargeAmount: numberField(0.001, MAX_AMOUNT),
  window: durationField(1),
  period: oneOf('day', 'week', 'month', 'year'),
  timeZone: field(
    "an IANA time zone, such as 'Europe/Paris'",
    (value) => value === null || isTimeZone(value),
  ),
  anchor: timeField(true),
  lease: durationField(1, 1e12),
};

const FIELD_NAMES = Object.keys(limitFields) as (keyof PoolLimits)[];
const limitsSchema = z.strictObject(limitFields);

/** Throws an error that starts with `place` and names the field, unless `input` fits the schema. */
export function check(schema: z.ZodMiniType, input: unknown, place: string): void {
  const issue = schema.safeParse(input).error?.issues[0];
  if (issue === undefined) return;
  if (issue.code === 'unrecognized_keys')
    throw new TypeError(`${place}: unknown option ${show(issue.keys[0])}.`);
  if (issue.path.length === 0) throw new TypeError(`${place}: expected an object, not ${show(input)}.`);
  throw new TypeError(`${place}: ${issue.path.join('.')} ${issue.message}.`);
}

/** Checks a tier's or a call's limits and lays them over `base`. */
export function overrideLimits(base: Limits, given: Partial<PoolLimits>, place: string): Limits {
  check(limitsSchema, given, place);
  return resolveLimits(base.kind, given, place, base);
}

type Given = Partial<PoolLimits>;

/** The fields of each kind, and how they become its limits, over those of `base` if there is one. */
const READERS: Record<
  KindName,
  { fields: (keyof PoolLimits)[]; read(given: Given, place: string, base?: Limits): Partial<Limits> }
> = {
  'token-bucket': {
    fields: ['maxCharges', 'rechargeInterval', 'rechargeIntervalHours', 'rechargeAmount'],
    read({ rechargeAmount, rechargeInterval, rechargeIntervalHours: hours }, place, base) {
      if (rechargeInterval !== undefined && hours !== undefined)
        throw new TypeError(`${place}: give rechargeInterval or rechargeIntervalHours, not both.`);
      const duration =
        rechargeInterval ?? (hours && Number((hours * HOUR).toPrecision(15))) ?? base?.interval;
      return {
        rechargeAmount:
          rechargeAmount === undefined ? (base?.rechargeAmount ?? 1000) : toThousandths(rechargeAmount),
        interval: parseDuration(required(place, 'rechargeInterval or rechargeIntervalHours', duration)),
      };
    },
  },
  'fixed-window': { fields: ['maxCharges', 'window'], read: readWindow },
  'sliding-window': { fields: ['maxCharges', 'window'], read: readWindow },
  calendar: {
    fields: ['maxCharges', 'period', 'timeZone', 'anchor'],
    read(given, place, base) {
      const { period, timeZone = 'UTC', anchor } = base?.calendar ?? {};
      const start =
        given.anchor === undefined || given.anchor === null ? anchor : Math.floor(Number(given.anchor));
      const calendar = calendarOf(
        required(place, 'period', given.period ?? period),
        given.timeZone ?? timeZone,
        start,
      );
      return { interval: Math.max(calendar.longest, base?.interval ?? 0), calendar };
    },
  },
  balance: { fields: [], read: () => ({}) },
  concurrency: {
    fields: ['maxCharges', 'lease'],
    read: ({ lease }, _, base) => ({ interval: parseDuration(lease ?? base?.interval ?? DEFAULT_LEASE_MS) }),
  },
};

/** Turns checked fields into `Limits`. Without a `base`, the essential ones are required. */
export function resolveLimits(kind: KindName, given: Given, place: string, base?: Limits): Limits {
  const { fields, read } = READERS[kind];
  const misplaced = FIELD_NAMES.find((name) => given[name] !== undefined && !fields.includes(name));
  if (misplaced)
    throw new TypeError(`${place}: ${misplaced} does not apply to ${KINDS[kind].noun}; see algorithm.`);
  const max = given.maxCharges === undefined ? base?.max : maxInThousandths(given.maxCharges);
  if (fields.includes('maxCharges')) required(place, 'maxCharges', max);
  const { rechargeAmount = 0, interval = 0, calendar } = read(given, place, base);
  return { kind, max: max ?? 0, rechargeAmount, interval, calendar, slowest: base?.slowest };
}

function readWindow({ window }: Given, place: string, base?: Limits): Partial<Limits> {
  return { interval: parseDuration(required(place, 'window', window ?? base?.interval)) };
}

function required<T>(place: string, name: string, value: T | undefined): T {
  if (value === undefined) throw new TypeError(`${place}: ${name} is required.`);
  return value;
}
