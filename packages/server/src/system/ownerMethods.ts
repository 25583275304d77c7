import { MAX_AMOUNT } from '../ledger/amount.ts';
import { kindOf } from '../ledger/kinds/kindOf.ts';
import { isBalance, isSlots } from '../ledger/kinds/states.ts';
import type { Operation } from '../ledger/operations.ts';
import type { Pool } from '../ledger/Pool.ts';
import type { Effect, Entry, Outcome, OwnerChange, RecordEntry } from '../ledger/types.ts';
import { Step } from '../stores/engine/Step.ts';
import { BOOLEAN, check, checkField, type Fields, TIME } from '../validate.ts';
import { failUnavailable } from './ChargeRefusedError.ts';
import { amountFor } from './charging/amounts.ts';
import { entryFor, withDebtors } from './charging/entries.ts';
import { checkRepeat, keyRecords } from './charging/keyRecord.ts';
import { limitFields, maxInThousandths } from './config/limits.ts';
import { poolOf } from './config/poolOf.ts';
import { withJournals } from './journal/journalOf.ts';
import { checkGrantee, checkPayer, checkSeconds, isInSeconds } from './mistakes.ts';
import { type Runtime, withFallback } from './runtime.ts';
import type { AuditedChange, Caller, CreditOptions, OnceOptions } from './types.ts';

// The changes that an owner makes to one bucket.

const LONGEST_QUIET_MS = 400 * 86_400_000;
const OVERRIDE_FIELDS: Fields = { maxCharges: limitFields.maxCharges, blocked: BOOLEAN, until: TIME };

type LimitChange = {
  maxCharges?: number | undefined;
  blocked?: boolean | undefined;
  until?: Date | number | undefined;
};

export async function moveCredit(
  runtime: Runtime,
  type: 'grant' | 'revoke',
  id: string,
  given: number,
  caller: Caller & CreditOptions,
): Promise<void> {
  const pool = poolOf(runtime.pools, id);
  const [heading, noun] = [pool.heading, type === 'grant' ? 'a grant' : 'a revocation'];
  const amount = amountFor(runtime, pool, given, noun);
  if (given > MAX_AMOUNT) throw new RangeError(`${heading}: ${noun} must be at most ${MAX_AMOUNT}.`);
  if (isSlots(pool.limits))
    throw new TypeError(
      `${heading}: slots cannot be ${type === 'grant' ? 'granted' : 'revoked'}. Use overrideLimit.`,
    );
  const now = runtime.now();
  const expiresAt = checkedExpiry(pool, caller, now);
  const entry = entryFor(runtime, pool, caller, { type, amount, expiresAt });
  const records = keyRecords(type, [entry], caller, now);
  if (amount === 0 && records.length === 0) return;
  if (type === 'revoke' && expiresAt !== undefined && expiresAt <= now)
    runtime.reporter.mistake(
      'revoked after expiry',
      `${heading}: a revocation names an expiresAt that has passed, so it takes only what open holds still keep of those credits. For a chargeback, leave expiresAt out.`,
    );
  // Credits that have expired already change nothing.
  await change(runtime, entry, caller, records, ({ amount }) =>
    amount === 0 && expiresAt !== undefined
      ? undefined
      : { type, amount: (0 - amount) / 1000, ...(expiresAt && { expiresAt }) },
  );
}

export function topOff(runtime: Runtime, id: string, caller: Caller & OnceOptions): Promise<void> {
  const plain = entryFor(runtime, poolOf(runtime.pools, id), caller, { type: 'topOff' });
  const entry: Entry = { ...plain, op: { type: 'topOff', rememberFor: topOffMemory(plain) } };
  return change(runtime, entry, caller, keyRecords('topOff', [entry], caller, runtime.now()), ({ paid }) => ({
    type: 'topOff',
    ...(isBalance(entry.limits) && paid < 0 && { amount: -paid / 1000 }),
  }));
}

export function overrideLimit(
  runtime: Runtime,
  id: string,
  given: LimitChange | null,
  caller: Caller,
): Promise<void> {
  const pool = poolOf(runtime.pools, id);
  const op: Operation =
    given === null ? { type: 'override', override: undefined } : checkedLimit(runtime, pool, given);
  return change(runtime, entryFor(runtime, pool, caller, op), caller, [], ({ bucket }) => {
    const limit = op.type === 'block' && op.until ? { max: 0, until: op.until } : bucket.override;
    const override = limit
      ? { maxCharges: limit.max / 1000, ...(limit.until < Infinity && { until: limit.until }) }
      : null;
    return op.type === 'block'
      ? { type: 'block', override, blocked: op.until !== undefined }
      : { type: 'override', override };
  });
}

/** Makes one change to one bucket. If it takes effect, `onAudit` hears what `audit` makes of that. */
async function change(
  runtime: Runtime,
  entry: Entry,
  caller: Caller & OnceOptions,
  records: RecordEntry[],
  audit: (effect: Effect) => AuditedChange | undefined,
): Promise<void> {
  const { pools, store, events, reporter } = runtime;
  const [{ pool }, kind] = [entry, entry.op.type as OwnerChange];
  checkPayer(reporter, pool, caller);
  const own = pool.overflow?.hasSamePayer ? { ...entry, overflow: pool.overflow } : entry;
  const stepOf = (entries: Entry[]) =>
    new Step(
      runtime,
      kind,
      withDebtors(runtime, withJournals(entries, caller), caller, 'lapse'),
      caller,
      records,
    );
  let step = kind === 'override' || kind === 'block' ? new Step(runtime, kind, [own], caller) : stepOf([own]);
  let isAudited = false;
  function onLanded(outcome: Outcome): void {
    events.changed(step, outcome);
    // A top-off can land on the fallback store, and later on the store too.
    const audited = isAudited ? undefined : audit(outcome.effects[0]!);
    if (audited === undefined) return;
    isAudited = true;
    events.audited(step, outcome, audited);
    if (kind === 'grant' || kind === 'revoke' || records.length > 0) checkGrantee(reporter, pool, caller);
  }
  // Only a top-off may go to the fallback store. Anything else would be lost when the store returns.
  let outcome =
    (await (kind === 'topOff' ? withFallback(runtime, step, onLanded) : store.ask(step, onLanded))) ??
    failUnavailable();
  if (outcome.status === 'balance-needed') {
    step = stepOf([
      own,
      entryFor(runtime, poolOf(pools, pool.overflow!.balanceId), caller, { type: 'collect' }),
    ]);
    outcome = await store.require(step, onLanded);
  }
  if (outcome.status === 'record-conflict') checkRepeat(pool, records[0]!, outcome.records[0]!);
}

/**
 * A top-off's `rememberFor`: the longest that a fired alert could stay quiet, under any tier. Undefined for a token
 * bucket with no alerts and no overflow, which need not remember its top-offs.
 */
function topOffMemory({ pool, limits }: Entry): number | undefined {
  if (pool.alertAt.length === 0) return limits.kind === 'token-bucket' && !pool.overflow ? undefined : 0;
  const limited = [limits, pool.limits, ...pool.tiers.values()].filter(({ max }) => max < Infinity);
  const cycles = limited.map((each) => kindOf(each.kind).cycleMs(each, each.max));
  return Math.ceil(Math.min(Math.max(limits.interval, ...cycles), LONGEST_QUIET_MS));
}

function checkedExpiry(
  { heading, limits }: Pool,
  { expiresAt }: CreditOptions,
  now: number,
): number | undefined {
  if (expiresAt === undefined || expiresAt === null) return undefined;
  checkField('expiresAt', TIME, expiresAt, heading);
  if (!isBalance(limits)) throw new TypeError(`${heading}: expiresAt applies only to a balance.`);
  const time = Math.ceil(Number(expiresAt));
  if (time > 0 && isInSeconds(time) && !isInSeconds(now))
    throw new RangeError(
      `${heading}: expiresAt ${time} looks like seconds. Give epoch milliseconds, or a Date.`,
    );
  return time;
}

function checkedLimit({ reporter, now }: Runtime, pool: Pool, given: LimitChange): Operation {
  const heading = `${pool.heading}, override`;
  check(OVERRIDE_FIELDS, given, heading);
  const { maxCharges, blocked } = given;
  if (maxCharges === undefined && blocked === undefined)
    throw new TypeError(`${heading}: maxCharges is required, unless blocked is given.`);
  if (maxCharges !== undefined && blocked !== undefined)
    throw new TypeError(`${heading}: give maxCharges or blocked, not both. Each leaves the other as it is.`);
  if (blocked === false) return { type: 'block', until: undefined };
  const until = given.until === undefined ? Infinity : Math.ceil(Number(given.until));
  checkSeconds(reporter, 'until', until, heading);
  if (until <= now())
    throw new RangeError(`${heading}: until must be in the future, in epoch milliseconds, not ${until}.`);
  if (maxCharges === undefined) return { type: 'block', until };
  if (isBalance(pool.limits) && maxCharges !== 0)
    throw new TypeError(`${heading}: a balance has no maximum, so maxCharges must be 0, which blocks it.`);
  return { type: 'override', override: { max: maxInThousandths(maxCharges), until } };
}
