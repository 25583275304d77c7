import { decodePayment } from '../../ledger/codec/payment.ts';
import { isBalance, isSlots } from '../../ledger/kinds/states.ts';
import type { Limits, Pool } from '../../ledger/Pool.ts';
import { nextVersion } from '../../ledger/records.ts';
import type { ChargeLine } from '../../ledger/settlement.ts';
import type { Entry, Payment, RecordEntry, RecordWrite, StoredRecord } from '../../ledger/types.ts';
import { show } from '../../show.ts';
import { addressBeside, decodeText, encodeText, escapeKeyPart, recordAddress } from '../../stores/keys.ts';
import { checkDuration } from '../../validate.ts';
import type { Runtime } from '../runtime.ts';
import type { Caller, OnceOptions } from '../types.ts';
import { entryFor, subjectText, withDebtors } from './entries.ts';
import type { Paid } from './Paid.ts';
import { limitsText, withRecordedLimits } from './recordedLimits.ts';

// A call with an idempotency key leaves a record, in the same step as its amounts:
// `<action>@<time>;<pool>,<payer>,<amount>,<payment>[,<limits>];…`. A balance that the caller did not name has no amount.
// For a journal, the first line goes on with `,<chargeId>,<note>,<actor>`.

/** How far a record has come. */
export const VERSION = {
  /** As if there were none, so the key charges again. Its text tells a repeated refund from an unknown key. */
  refunded: 0,
  /**
   * No repeat has found it yet. Only at this version is a charge taken back because its caller was told that it failed.
   */
  written: 1,
  repeated: 2,
  settled: 3,
} as const;

type Action = 'charge' | 'grant' | 'revoke' | 'topOff';

const NOUNS = {
  charge: 'a charge',
  grant: 'a grant',
  revoke: 'a revocation',
  topOff: 'a top-off',
  transfer: 'a transfer',
};
const DAY = 86_400_000;
const MAX_KEY_LENGTH = 255;
/** An empty array, which stands for no limits where more fields follow. */
const NO_RECORDED_LIMITS = '%5B%5D';
const NO_LIMITS: Limits = { kind: 'token-bucket', max: Infinity, rechargeAmount: 1, interval: 1 };

/** The record that makes a call count once; none if the caller gave no key. */
export function keyRecords(
  action: Action,
  entries: readonly Entry[],
  caller: Caller & OnceOptions,
  now: number,
  chargeId?: string,
): RecordEntry[] {
  const first = entries[0];
  // A hold that outlived its key could not be settled.
  let holdMs = 0;
  for (const { op } of entries) if (op.type === 'charge' && op.hold) holdMs = op.hold.until - now;
  const {
    idempotencyKey: key,
    remember = action === 'charge' ? Math.max(DAY, Math.min(2 * holdMs, 1e15)) : 35 * DAY,
  } = caller;
  if (key === undefined || first === undefined) return [];
  const { heading } = first.pool;
  const expiresAt = now + checkDuration('remember', remember, heading);
  let text = `${action}@${now}`;
  for (const { pool, subject, op } of entries) {
    if (op.type === 'collect' || op.type === 'lapse') continue;
    const amount = op.type === 'charge' && op.isImplied ? '' : 'amount' in op ? op.amount : 0;
    let limits = action === 'charge' && limitsText(pool, caller);
    if (chargeId && pool === first.pool)
      limits = [
        limits || NO_RECORDED_LIMITS,
        chargeId,
        encodeText(caller.note ?? ''),
        encodeText(caller.actor ?? ''),
      ].join();
    text += `;${encodeText(pool.id)},${encodeText(subject)},${amount},$${limits ? `,${limits}` : ''}`;
  }
  // A charge's record lies with the subject, where `settleCharge` will look. Any other lies beside its bucket.
  const beside = action !== 'charge' && first.subject !== subjectText(caller.subject) ? first : undefined;
  const record = keyRecord(first.pool.prefix, key, caller, `${heading}: idempotencyKey`, beside);
  return [withWrite(record, nextVersion(0, text, expiresAt))];
}

export function withWrite({ key, subject, isKey }: RecordEntry, write: RecordWrite): RecordEntry {
  return { key, subject, isKey, write };
}

/** The address of an idempotency key's record: with the caller's subject, or else `beside` a bucket. `what` names the key in an error. */
export function keyRecord(
  prefix: string,
  key: string,
  caller: Caller,
  what: string,
  beside?: Entry,
): RecordEntry {
  if (typeof key !== 'string' || key.length === 0 || key.length > MAX_KEY_LENGTH)
    throw new TypeError(`${what} must be 1 to ${MAX_KEY_LENGTH} characters of text, not ${show(key)}.`);
  const [owner, name] = [subjectText(caller.subject), `key:${escapeKeyPart(key)}`];
  const address = beside
    ? addressBeside(beside, `${name}%by:${escapeKeyPart(owner)}`)
    : recordAddress(prefix, owner, name, prefix);
  return { key: address.key, subject: address.subject, isKey: true };
}

/** Throws unless the record that a call ran into is of the same call. Its pools may overflow elsewhere by now. */
export function checkRepeat(pool: Pool, { write }: RecordEntry, found: StoredRecord): void {
  const identity = (text: string) =>
    text
      .replace(/@[^;]*/, '')
      .split(';')
      .map((line) => line.split(',').slice(0, 3).join())
      .filter((line) => !line.endsWith(','))
      .sort()
      .join(';');
  if (identity(write!.text) === identity(found.text)) return;
  throw new TypeError(
    `${pool.heading}: this idempotencyKey was used before with other amounts, pools or payers. It was first used for ${inWords(found.text)}, and now for ${inWords(write!.text)}.`,
  );
}

/** The call that a record stands for, such as `a charge of 400 in "plan" for "ann"`. */
function inWords(text: string): string {
  const [head = '', ...rows] = text.split(';');
  const action = head.split(/[@:]/)[0] as keyof typeof NOUNS;
  const named = rows.map((row) => row.split(',')).filter(([, , amount]) => amount !== '');
  const parts = named.map(([id = '', payer, amount]) => {
    const where = `in ${show(decodeText(id))}${payer ? ` for ${show(decodeText(payer))}` : ''}`;
    return action === 'topOff' || amount === 'all' ? where : `of ${Number(amount) / 1000} ${where}`;
  });
  return `${NOUNS[action]} ${parts.join(' and ')}`;
}

/** The charge that a record holds, under the present pools and the caller's limits. Undefined if it holds none. */
export function recordedCharge(
  runtime: Runtime,
  { text }: StoredRecord,
  caller: Caller & OnceOptions,
): Pick<Paid, 'lines' | 'at' | 'origin' | 'chargeId'> | undefined {
  const [head = '', ...rows] = text.split(';');
  const [action, time] = head.split('@');
  if (action !== 'charge') return undefined;
  const fields = rows.map((row) => row.split(',') as [string, string, string, string, ...string[]]);
  const { pools } = runtime;
  const ids = fields.map(([id]) => decodeText(id));
  const lines = fields.map(([, payer, amount, paymentText, limits], i): ChargeLine => {
    const [pool, subject] = [pools.get(ids[i]!), decodeText(payer)];
    const payment = decodePayment(paymentText, pool !== undefined && isSlots(pool.limits));
    const op = { type: 'charge', amount: Number(amount), isImplied: amount === '' } as const;
    if (pool === undefined || (payment && wasAllowance(pool, op.amount, payment))) {
      const removed = { ...pools.values().next().value!, id: ids[i]! };
      return { entry: { key: '', subject, pool: removed, limits: NO_LIMITS, op }, payment, isRemoved: true };
    }
    // The pool may have gained an overflow since, whose payer the record does not know.
    const overflow = pool.overflow && ids.includes(pool.overflow.balanceId) ? pool.overflow : undefined;
    return {
      entry: entryFor(runtime, pool, withRecordedLimits(pool, caller, limits), op, overflow, subject),
      payment,
    };
  });
  const entries = withDebtors(
    runtime,
    lines.flatMap(({ entry, isRemoved }) => (isRemoved ? [] : entry)),
    caller,
  );
  const debtors = entries
    .filter(({ op }) => op.type === 'collect')
    .map((entry) => ({ entry, payment: undefined }));
  const [chargeId, note, actor] = fields[0]!.slice(5).map((text) => decodeText(text) || undefined);
  const origin = { ...caller, note: caller.note ?? note, actor: caller.actor ?? actor };
  return { lines: [...lines, ...debtors], at: Number(time), origin, chargeId };
}

/** Whether slots or a balance have replaced the allowance that made this payment. Neither overflows, and a balance pays all from grants. */
function wasAllowance({ limits }: Pool, cost: number, { taken, fromGrant, hold }: Payment): boolean {
  const [isLeased, isMoney] = [isSlots(limits), isBalance(limits)];
  return (isLeased || isMoney) && (taken < cost || (hold !== undefined && (isLeased || fromGrant < taken)));
}
