import { parseDuration } from '@chargepool/wire';
import * as z from 'zod/mini';
import { MAX_AMOUNT, toThousandths } from '../../algorithms/amount.ts';
import type { AlgorithmTag, Limits } from '../../algorithms/types.ts';
import { show } from '../show.ts';
import type { PoolLimits } from '../types.ts';

const HOUR = 3_600_000;
const MAX_DURATION = 1e15;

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

function durationField(min: number): z.ZodMiniType {
  return field(`a duration of ${min} ms or more, such as 500, '30s' or '1h 30m'`, (value) => {
    const ms = typeof value === 'string' || typeof value === 'number' ? parseDuration(value) : NaN;
    return ms >= min && ms <= MAX_DURATION;
  });
}

export const limitFields: Record<keyof PoolLimits, z.ZodMiniType> = {
  maxCharges: numberField(0.001, MAX_AMOUNT),
  rechargeInterval: durationField(0.001),
  rechargeIntervalHours: numberField(1e-9, 1e8),
  rechargeAmount: numberField(0.001, MAX_AMOUNT),
  window: durationField(1),
};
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
  return resolveLimits(base.algorithm, given, place, base);
}

/** Turns checked fields into `Limits`. Without a `base`, the essential ones are required. */
export function resolveLimits(
  algorithm: AlgorithmTag,
  given: Partial<PoolLimits>,
  place: string,
  base?: Limits,
): Limits {
  const isWindow = algorithm !== 't';
  const foreign = isWindow
    ? (['rechargeInterval', 'rechargeIntervalHours', 'rechargeAmount'] as const)
    : (['window'] as const);
  const misplaced = foreign.find((name) => given[name] !== undefined);
  if (misplaced) {
    throw new TypeError(
      `${place}: ${misplaced} does not apply to ${isWindow ? 'a window' : 'a token bucket'}; see algorithm.`,
    );
  }
  const { maxCharges, rechargeAmount, rechargeInterval, rechargeIntervalHours: hours, window } = given;
  if (rechargeInterval !== undefined && hours !== undefined) {
    throw new TypeError(`${place}: give rechargeInterval or rechargeIntervalHours, not both.`);
  }
  const duration = window ?? rechargeInterval ?? (hours && Number((hours * HOUR).toPrecision(15)));
  const interval = duration === undefined ? base?.interval : parseDuration(duration);
  const max = maxCharges === undefined ? base?.max : toThousandths(maxCharges);
  if (max === undefined) throw new TypeError(`${place}: maxCharges is required.`);
  if (interval === undefined) {
    throw new TypeError(
      `${place}: ${isWindow ? 'window' : 'rechargeInterval or rechargeIntervalHours'} is required.`,
    );
  }
  const gain = rechargeAmount === undefined ? (base?.rechargeAmount ?? 1000) : toThousandths(rechargeAmount);
  return { algorithm, max, rechargeAmount: isWindow ? max : gain, interval };
}
