import { MAX_AMOUNT } from '../ledger/amount.ts';
import { kindOf } from '../ledger/kinds/kindOf.ts';
import type { Override } from '../ledger/kinds/states.ts';
import { isBalance, isSlots } from '../ledger/kinds/states.ts';
import type { Effect, Entry, Operation, Outcome, RecordEntry, TransactionKind } from '../ledger/types.ts';
import { Call } from './Call.ts';
import { failUnavailable } from './ChargeRefusedError.ts';
import { amountFor } from './charging/amounts.ts';
import { checkCaller, entryFor, withDebtors } from './charging/entries.ts';
import { checkRepeat, keyRecords } from './charging/keyRecord.ts';
import { ownerOf } from './charging/payers.ts';
import { check, checkField, type Fields, field, isInSeconds, timeField } from './config/fields.ts';
import { limitFields, maxInThousandths } from './config/limits.ts';
import { type Pool, poolOf } from './config/Pool.ts';
import { remarksOf } from './Events.ts';
import { withJournals } from './journal/journalOf.ts';
import { checkGrantee, checkPayer, checkSeconds } from './mistakes.ts';
import { attempt, type Runtime, withFallback } from './runtime.ts';
import type { AuditedChange, Caller, ChargeMethods, CreditOptions, OnceOptions } from './types.ts';

const LONGEST_QUIET_MS = 400 * 86_400_000;
const expiryField = timeField(true);
const overrideFields: Fields = {
  maxCharges: limitFields.maxCharges,
  blocked: field('true or false', (value) => typeof value === 'boolean'),
  until: timeField(),
};

/** The changes that an owner makes to one bucket. `onAudit` hears each that took effect. */
export function ownerMethods(
  runtime: Runtime,
): Pick<ChargeMethods, 'topOff' | 'grantCharge' | 'revokeCharge' | 'overrideLimit'> {
  function poolToChange(id: string, caller: Caller): Pool {
    checkCaller(runtime, caller);
    const pool = poolOf(runtime.pools, id);
    checkPayer(pool, caller);
    return pool;
  }

  async function change(
    kind: TransactionKind,
    entry: Entry<Pool>,
    caller: Caller & OnceOptions,
    records: RecordEntry[],
    audited: (effect: Effect<Pool>) => AuditedChange,
  ): Promise<void> {
    const { pools } = runtime;
    const { overflow } = entry.pool;
    const own = overflow?.hasSamePayer ? { ...entry, overflow } : entry;
    const callOf = (entries: Entry<Pool>[]) =>
      new Call(
        kind,
        runtime.now(),
        withDebtors(pools, withJournals(entries, caller), caller, 'lapse'),
        caller,
        records,
      );
    let call = kind === 'override' ? new Call(kind, runtime.now(), [own], caller, records) : callOf([own]);
    let isTold = false;
    function landed(outcome: Outcome<Pool>): void {
      const effect = outcome.effects[0]!;
      runtime.events.changed(call, outcome);
      if (isTold || (effect.amount === 0 && 'expiresAt' in entry.op && entry.op.expiresAt !== undefined))
        return;
      isTold = true;
      const key = records.length > 0 && { idempotencyKey: caller.idempotencyKey! };
      const where = { poolId: entry.pool.id, subject: ownerOf(entry, caller.subject), at: call.now };
      runtime.reporter.tell('onAudit', { ...audited(effect), ...key, ...where, ...remarksOf(caller) });
      if (kind === 'grant' || records.length > 0) checkGrantee(entry.pool, caller);
      if (kind === 'grant') runtime.events.alerts?.check(call, outcome);
    }
    // Only a top-off may go to the fallback store. Anything else would be lost when the store returns.
    let outcome = await (kind === 'topOff'
      ? withFallback(runtime, call, landed)
      : attempt(runtime, runtime.store, call, landed));
    if (outcome?.status === 'balance-needed') {
      call = callOf([own, entryFor(poolOf(pools, overflow!.balanceId), caller, { type: 'collect' })]);
      outcome = await attempt(runtime, runtime.store, call, landed);
    }
    if ((outcome ?? failUnavailable()).status === 'record-conflict')
      checkRepeat(records[0]!, outcome!.records[0]!);
  }

  async function move(
    type: 'grant' | 'revoke',
    id: string,
    given: number,
    caller: Caller & CreditOptions,
  ): Promise<void> {
    const pool = poolToChange(id, caller);
    const [heading, noun] = [pool.heading, type === 'grant' ? 'a grant' : 'a revocation'];
    const amount = amountFor(pool, given, noun);
    if (given > MAX_AMOUNT) throw new RangeError(`${heading}: ${noun} must be at most ${MAX_AMOUNT}.`);
    if (isSlots(pool.limits))
      throw new TypeError(
        `${heading}: slots cannot be ${type === 'grant' ? 'granted' : 'revoked'}. Use overrideLimit.`,
      );
    const now = runtime.now();
    const expiresAt = checkedExpiry(pool, caller, now);
    const alertBelow = pool.alertBelow.length > 0 ? pool.alertBelow : undefined;
    const entry = entryFor(pool, caller, { type, amount, expiresAt, alertBelow });
    const records = keyRecords(type, [entry], caller, now);
    if (amount === 0 && records.length === 0) return;
    if (type === 'revoke' && expiresAt !== undefined && expiresAt <= now)
      pool.reporter.mistake(
        'revoked after expiry',
        `${heading}: a revocation names an expiresAt that has passed, so it takes only what open holds still keep of those credits. For a chargeback, leave expiresAt out.`,
      );
    await change('grant', entry, caller, records, (effect) => ({
      type: 'grant',
      amount: (0 - effect.amount) / 1000,
      ...(expiresAt && { expiresAt }),
    }));
  }

  return {
    grantCharge: (id, amount, caller = {}) => move('grant', id, amount, caller),
    revokeCharge: (id, amount, caller = {}) => move('revoke', id, amount, caller),

    async topOff(id, caller = {}) {
      const pool = poolToChange(id, caller);
      const plain = entryFor(pool, caller, { type: 'topOff' });
      const entry = { ...plain, op: { ...plain.op, rememberFor: topOffMemory(plain) } };
      const records = keyRecords('topOff', [entry], caller, runtime.now());
      await change('topOff', entry, caller, records, ({ paid }) => ({
        type: 'topOff',
        ...(isBalance(pool.limits) && paid < 0 && { amount: -paid / 1000 }),
      }));
    },

    async overrideLimit(id, given, caller = {}) {
      const pool = poolToChange(id, caller);
      const op: Operation =
        given === null ? { type: 'override', override: undefined } : checkedLimit(pool, given, runtime.now());
      await change('override', entryFor(pool, caller, op), caller, [], ({ bucket }) => {
        if (op.type !== 'block') return { type: 'override', override: shown(bucket.override) };
        // A listener that knows nothing of blocks hears of the limit that now holds.
        const limit = op.until === undefined ? bucket.override : { max: 0, until: op.until };
        return { type: 'override', override: shown(limit), blocked: op.until !== undefined };
      });
    },
  };
}

function shown(override: Override | undefined): { maxCharges: number; until?: number } | null {
  return override
    ? { maxCharges: override.max / 1000, ...(override.until < Infinity && { until: override.until }) }
    : null;
}

/**
 * A top-off's `rememberFor`: the longest that a fired alert could stay quiet, under any tier. Undefined for a token
 * bucket with no alerts and no overflow, which need not remember its top-offs.
 */
function topOffMemory({ pool, limits }: Entry<Pool>): number | undefined {
  if (pool.alertAt.length === 0) return limits.kind === 'token-bucket' && !pool.overflow ? undefined : 0;
  const limited = [limits, pool.limits, ...pool.tiers.values()].filter(({ max }) => max < Infinity);
  const cycles = limited.map((each) => kindOf(each).cycleMs(each, each.max));
  return Math.ceil(Math.min(Math.max(limits.interval, ...cycles), LONGEST_QUIET_MS));
}

function checkedExpiry(
  { heading, limits }: Pool,
  { expiresAt }: CreditOptions,
  now: number,
): number | undefined {
  if (expiresAt === undefined || expiresAt === null) return undefined;
  checkField('expiresAt', expiryField, expiresAt, heading);
  if (!isBalance(limits)) throw new TypeError(`${heading}: expiresAt applies only to a balance.`);
  const time = Math.ceil(Number(expiresAt));
  if (time > 0 && isInSeconds(time) && !isInSeconds(now))
    throw new RangeError(
      `${heading}: expiresAt ${time} looks like seconds. Give epoch milliseconds, or a Date.`,
    );
  return time;
}

function checkedLimit(
  { heading: poolHeading, limits, reporter }: Pool,
  given: {
    maxCharges?: number | undefined;
    blocked?: boolean | undefined;
    until?: Date | number | undefined;
  },
  now: number,
): Operation {
  const heading = `${poolHeading}, override`;
  check(overrideFields, given, heading);
  const { maxCharges, blocked } = given;
  if (maxCharges === undefined && blocked === undefined)
    throw new TypeError(`${heading}: maxCharges is required, unless blocked is given.`);
  if (maxCharges !== undefined && blocked !== undefined)
    throw new TypeError(`${heading}: give maxCharges or blocked, not both. Each leaves the other as it is.`);
  if (blocked === false) return { type: 'block', until: undefined };
  const until = given.until === undefined ? Infinity : Math.ceil(Number(given.until));
  checkSeconds(reporter, 'until', until, heading);
  if (until <= now)
    throw new RangeError(`${heading}: until must be in the future, in epoch milliseconds, not ${until}.`);
  if (maxCharges === undefined) return { type: 'block', until };
  if (isBalance(limits) && maxCharges !== 0)
    throw new TypeError(`${heading}: a balance has no maximum, so maxCharges must be 0, which blocks it.`);
  return { type: 'override', override: { max: maxInThousandths(maxCharges), until } };
}
