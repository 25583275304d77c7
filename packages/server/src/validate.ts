import { parseDuration } from '@chargepool/wire';
import { isPromise, show } from './show.ts';

// Checks options and arguments. Each error names the option, what it must be, and what it was.

/** What one option must be. */
export interface Field {
  /** Completes "… must be". */
  readonly expected: string;
  readonly accepts: (value: never) => boolean;
  readonly isRequired?: boolean;
  /** A wrong value may be a secret, such as a URL with a password, so it is not quoted. */
  readonly isSecret?: boolean;
}

/** The options that an object may have. */
export type Fields = Readonly<Record<string, Field>>;

const MAX_DURATION = 1e15;
const YEAR_10000 = 253_402_300_800_000;

/** Throws an error that starts with `heading`, unless `input` is an object with only these fields, and each is valid. */
export function check(fields: Fields, input: unknown, heading: string): void {
  if (!isByName(input)) throw new TypeError(`${heading}: expected an object, not ${show(input)}.`);
  for (const name in input)
    if (!Object.hasOwn(fields, name)) throw new TypeError(`${heading}: unknown option ${show(name)}.`);
  for (const name in fields) checkField(name, fields[name]!, Object(input)[name], heading);
}

/** `check`, for the options of a store or an adapter. */
export function checkOptions(fields: Fields, options: unknown, heading: string): void {
  checkByName(`${heading}: the options`, options, 'an object');
  check(fields, options, heading);
}

export function checkField(name: string, field: Field, value: unknown, heading: string): void {
  if ((value === undefined && !field.isRequired) || field.accepts(value as never)) return;
  throw new TypeError(
    `${heading}: ${name} must be ${field.expected}${field.isSecret ? '' : `, not ${show(value)}`}.`,
  );
}

/** Whether an object keeps its contents in named fields. A Promise, a Map or a Date would be read as an empty object. */
export function isByName(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  return !(isPromise(value) || value instanceof Date || Symbol.iterator in value);
}

export function checkByName(name: string, value: unknown, expected: string): void {
  if (!isByName(value)) throw new TypeError(`${name} must be ${expected}, not ${show(value)}.`);
}

export function field(expected: string, accepts: Field['accepts']): Field {
  return { expected, accepts };
}

/** For an option that the code which reads it checks. */
export const ANYTHING: Field = field('', () => true);
export const BOOLEAN: Field = field('true or false', (value) => typeof value === 'boolean');
export const TEXT: Field = field('text', (value) => typeof value === 'string');
export const FUNCTION: Field = ofType('function');
export const TIME: Field = field('a Date or epoch milliseconds', (value: unknown) =>
  isBetween(value instanceof Date ? value.getTime() : value, 0, YEAR_10000 - 1),
);

export function isBetween(value: unknown, min: number, max: number): boolean {
  return typeof value === 'number' && value >= min && value <= max;
}

export function ofType(type: 'boolean' | 'number' | 'string' | 'function'): Field {
  return field(`a ${type}`, (value) => typeof value === type);
}

export function numberField(min: number, max: number): Field {
  return field(`a number from ${min} to ${max}`, (value) => isBetween(value, min, max));
}

export function wholeNumberField(min: number, max: number): Field {
  return field(
    `a whole number from ${min} to ${max}`,
    (value) => Number.isInteger(value) && isBetween(value, min, max),
  );
}

export function durationField(min: number, max: number = MAX_DURATION): Field {
  const accepts = (value: unknown) =>
    (typeof value === 'string' || typeof value === 'number') && isBetween(parseDuration(value), min, max);
  return field(`a duration of ${min} ms or more, such as 500, '30s' or '1h 30m'`, accepts);
}

export function oneOf(...choices: string[]): Field {
  return field(choices.map(show).join(' or '), (value) => choices.includes(value));
}

export function required(optional: Field): Field {
  return { ...optional, isRequired: true };
}

export function orNull({ expected, accepts }: Field): Field {
  return field(expected, (value) => value === null || accepts(value));
}

const DURATION = durationField(1);
let last: { given: unknown; ms: number } | undefined;

/** Returns a call's duration in whole milliseconds, or throws. Most calls give the same one as the call before. */
export function checkDuration(name: string, given: number | string, heading: string): number {
  if (last?.given === given) return last.ms;
  checkField(name, DURATION, given, heading);
  last = { given, ms: Math.ceil(parseDuration(given)) };
  return last.ms;
}
