import { show } from '../../show.ts';
import { ANYTHING, type Fields, FUNCTION, field, isByName, required } from '../../validate.ts';

const CALLER_FIELDS = ['subject', 'subjects', 'tier', 'limits', 'then'];

const isObject = (value: unknown): value is object =>
  typeof value === 'object' && value !== null && !Array.isArray(value);
const isCount = (value: unknown, least: number) =>
  typeof value === 'number' && value >= least && value < Infinity;
const count = (least: number) => field(`a number, ${least} or more`, (value) => isCount(value, least));
/** `isPro && { … }` is a common way to leave an option out. */
const optional = (expected: string, accepts: (value: unknown) => boolean) =>
  field(expected, (value) => value === null || value === false || accepts(value));

export const PRICED_FIELDS: Fields = {
  price: required(FUNCTION),
  // A Request or a Map has no fields that a caller has, and would put everybody in the shared bucket.
  caller: field('a subject or { subject, subjects, tier, limits }', (value: unknown) =>
    isObject(value)
      ? Object.prototype.toString.call(value) === '[object Object]' ||
        CALLER_FIELDS.some((name) => name in value)
      : value === null || ['string', 'number', 'bigint'].includes(typeof value),
  ),
  note: ANYTHING,
  receipt: optional(
    'the receipt of a charge that went through',
    (value) => typeof Object(value).refund === 'function',
  ),
};

export const TOKEN_FIELDS: Fields = {
  ...PRICED_FIELDS,
  maxOutputTokens: count(1),
  extraOutputTokens: count(0),
  hiddenReasoning: optional('true or false', (value) => value === true),
  countTokens: optional('a function', (value) => typeof value === 'function'),
  fit: optional('{ minOutputTokens }', isByName),
};

/** A promised `tier` or `limits` would read as none, and the caller would be charged under the wrong limits. */
export function checkAwaited(name: string, fields: object): void {
  for (const [field, value] of Object.entries(fields))
    if (value instanceof Promise) refuse(`${name}.${field}`, 'a plain value', value);
}

export function checkedTokens(name: string, tokens: number, least: number): number {
  return isCount(tokens, least) ? Math.ceil(tokens) : refuse(name, `a number, ${least} or more`, tokens);
}

/** For a model of another kind, which would otherwise run unmetered or fail for no clear reason. */
export function wrongModel(heading: string, kind: string, { modelId }: { modelId: string }): TypeError {
  return new TypeError(
    `${heading} is for ${kind} models, and ${show(modelId)} is not one. Use meterTokens for a language model, and meterEmbeddings for an embedding model. For images, speech and the rest, hold the price with consumeCharge(costs, { hold }), and settle its receipt by hand: see docs/models.md.`,
  );
}

function refuse(name: string, expected: string, value: unknown): never {
  throw new TypeError(`${name} must be ${expected}, not ${show(value)}.`);
}
