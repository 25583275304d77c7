import { parseDuration } from '@chargepool/wire';
import * as z from 'zod/mini';
import type { Bucket } from '../../ledger/types.ts';
import { escapeKeyPart } from '../../stores/step/keys.ts';
import { type Payment, readPayment } from '../../stores/step/payment.ts';
import { decodeText, encodeText, type Rewrite, recordEntry } from '../../stores/step/record.ts';
import type { Step } from '../../stores/step/Step.ts';
import type { Entry, Outcome } from '../../stores/step/types.ts';
import { type Pool, type Pools, poolOf } from '../config/config.ts';
import { check, durationField } from '../config/limits.ts';
import { show } from '../show.ts';
import type { Caller, OnceOptions } from '../types.ts';
import { entryFor, subjectText } from './entries.ts';
import { isImplied } from './payers.ts';
import { limitsText, withRecordedLimits } from './recordedLimits.ts';

// A call with an idempotency key leaves a record, in the same step as its amounts:
// `<kind>@<time>;<pool>,<payer>,<amount>,<payment>[,<limits>];…`. Its version says how far it has come.

/** A charge whose caller was told that it failed is taken back, unless a repeat has found it. */
export const WRITTEN = 1;
const REPEATED = 2;
export const SETTLED = 3;

const DAY = 86_400_000;
const REMEMBER = { charge: DAY, grant: 35 * DAY };
const MAX_KEY_LENGTH = 255;
const rememberSchema = z.object({ remember: durationField(1) });

/** A charge as a settlement needs it: from its own outcome, or from its record. */
export interface Paid {
  /** Without the record. */
  readonly entries: readonly Entry<Pool>[];
  readonly payments: readonly (Payment | undefined)[];
  /** When it was charged. */
  readonly at: number;
  /** The entry that turns its record from open to settled. */
  readonly closing: Entry<Pool> | undefined;
}

/** The entries of a charge or a grant, with its record if the caller gave a key. */
export function withRecord(
  kind: 'charge' | 'grant',
  entries: Entry<Pool>[],
  caller: Caller & OnceOptions,
  now: number,
): Entry<Pool>[] {
  const { idempotencyKey: key, remember } = caller;
  if (key === undefined || entries.length === 0) return entries;
  const place = `Pool ${show(entries[0]!.pool.id)}`;
  check(rememberSchema, { remember }, place);
  const lines = entries.map((entry) => {
    const limits = kind === 'charge' && limitsText(entry.pool, caller);
    return limits ? `${lineOf(entry)},$,${limits}` : `${lineOf(entry)},$`;
  });
  const expiresAt = now + Math.ceil(remember === undefined ? REMEMBER[kind] : parseDuration(remember));
  // A grant's record lies beside its bucket. A charge's lies with the subject, where `settleCharge` will look.
  const beside =
    kind === 'grant' && entries[0]!.subject !== subjectText(caller.subject) ? entries[0] : undefined;
  return [
    ...entries,
    keyEntry(entries[0]!.pool, key, caller, `${place}: idempotencyKey`, beside, {
      version: 0,
      text: [`${kind}@${now}`, ...lines].join(';'),
      expiresAt,
    }),
  ];
}

/** `pool` is any of the system's. */
export function keyEntry(
  pool: Pool,
  key: string,
  caller: Caller,
  what: string,
  beside?: Entry<Pool>,
  rewrite?: Rewrite,
): Entry<Pool> {
  if (typeof key !== 'string' || key.length === 0 || key.length > MAX_KEY_LENGTH) {
    throw new TypeError(`${what} must be 1 to ${MAX_KEY_LENGTH} characters of text, not ${show(key)}.`);
  }
  const owner = subjectText(caller.subject);
  const name = `key:${escapeKeyPart(key)}${beside ? `%by:${escapeKeyPart(owner)}` : ''}`;
  return recordEntry(beside ?? { pool: { ...pool, sharedKey: pool.prefix }, subject: owner }, name, rewrite);
}

/** Throws unless the record that a step ran into is of the same call. */
export function checkRepeat({ entries }: Step<Pool>, { buckets }: Outcome): void {
  const identity = (text = '') =>
    text
      .replace(/@\d+/, '')
      .split(';')
      .map((line) => line.split(',').slice(0, 3).join())
      .sort()
      .join(';');
  if (identity(entries.at(-1)!.text) === identity(buckets.at(-1)!.text)) return;
  throw new TypeError(
    `Pool ${show(entries[0]!.pool.id)}: this idempotencyKey was used before with other amounts, pools or payers.`,
  );
}

/** The charge that a record holds, under the caller's present limits. Undefined if it holds none. */
export function recordedCharge(
  pools: Pools,
  record: Entry<Pool>,
  { text = '', at }: Bucket,
  caller: Caller,
): Paid | undefined {
  const [head = '', ...lines] = text.split(';');
  const [kind, time] = head.split('@');
  if (kind !== 'charge') return undefined;
  const fields = lines.map((line) => line.split(',') as [string, string, string, string, string?]);
  const payments = fields.map(([, , , payment]) => readPayment(payment));
  const balances = fields
    .map(([id]) => decodeText(id))
    .filter((id) => poolOf(pools, id).limits.algorithm === 'b');
  const entries = fields.map(([id, subject, amount, , limits]) => {
    const pool = poolOf(pools, decodeText(id));
    // The pool may have lost its overflow since, or gained another.
    const overflow = balances.find((balance) => balance === pool.overflow);
    const payer = withRecordedLimits(pool, caller, limits);
    const entry = { ...entryFor(pool, payer, Number(amount), 0), subject: decodeText(subject), overflow };
    return amount === '' ? { ...entry, implied: true } : entry;
  });
  return {
    entries,
    payments,
    at: Number(time),
    closing: { ...record, amount: WRITTEN, credit: REPEATED - WRITTEN, text, chargedAt: at },
  };
}

function lineOf(entry: Entry): string {
  return [
    encodeText(entry.pool.id),
    encodeText(entry.subject),
    isImplied(entry) ? '' : entry.amount + entry.credit,
  ].join();
}
