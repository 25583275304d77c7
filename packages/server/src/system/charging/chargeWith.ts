import type { ChargeError, ChargeState } from '@chargepool/wire';
import { isBalance, isSlots } from '../../ledger/kinds/states.ts';
import { costOf } from '../../ledger/operations.ts';
import type { Charge, Outcome, StoredRecord } from '../../ledger/types.ts';
import { Call, recordCall } from '../Call.ts';
import { unavailable } from '../ChargeRefusedError.ts';
import type { Pool } from '../config/Pool.ts';
import type { GuardedStore } from '../guard/GuardedStore.ts';
import { hasJournal, withJournals } from '../journal/journalOf.ts';
import { checkClock } from '../mistakes.ts';
import { attempt, mayFallBack, type Runtime } from '../runtime.ts';
import type { Caller, ChargeOptions, Costs, IssuedReceipt } from '../types.ts';
import { chargeEntries } from './entries.ts';
import { holdsToRepeat } from './holdRequest.ts';
import { newChargeId } from './ids.ts';
import { checkRepeat, keyRecords, recordedCharge, VERSION, withWrite } from './keyRecord.ts';
import { lockOut, lockoutsFor } from './lockout.ts';
import { type Paid, recordedPaid } from './Paid.ts';
import { createReceipt } from './receipt.ts';
import { errorOf } from './refusals.ts';
import { statesAfter, statesOf, untouched } from './states.ts';

/** Charges one pool or several. It rejects on bad input only. */
type Charger<Refused> = (
  target: string | Costs,
  caller?: Caller & ChargeOptions & { cost?: number | undefined },
) => Promise<IssuedReceipt | Refused>;

/**
 * The way of a charge: the deny cache, the store, then the failure policy. `refusal` shapes the answer to one
 * that is refused; `states` gives it the buckets, if they are known.
 */
export function chargeWith<Refused>(
  runtime: Runtime,
  refusal: (error: ChargeError, states: () => ChargeState[]) => Refused,
  zeroFailsOn?: Charge['zeroFailsOn'],
  mayLock = true,
): Charger<Refused> {
  const { now, store, fallback, denyCache, reporter, events } = runtime;
  type Result = IssuedReceipt | Refused;

  /** `shown` has the lockouts that the refusal has started. */
  function refuse(call: Call, outcome: Outcome<Pool>, shown = outcome): Refused {
    const error = errorOf(call, shown, false);
    events.refused(call, error, false, outcome);
    return refusal(error, () => statesOf(call, shown));
  }

  function decide(call: Call, outcome: Outcome<Pool>, source: GuardedStore): Result | Promise<Result> {
    if (!outcome.ok) {
      const locks = mayLock ? lockoutsFor(call, outcome) : [];
      if (locks.length === 0) return refuse(call, outcome);
      return lockOut(runtime, source, call, outcome, locks).then((shown) => refuse(call, outcome, shown));
    }
    const paid = paidBy(call, outcome);
    if (outcome.shortfalls.length > 0) events.refused(call, errorOf(call, outcome, true), true);
    if (outcome.shortfalls.length !== call.entries.length) events.charged(paid, call, outcome);
    return receiptOf(call, paid, statesOf(call, outcome), source);
  }

  function receiptOf(
    call: Call,
    paid: Paid,
    states: ChargeState[],
    source: GuardedStore | undefined,
  ): IssuedReceipt {
    const receipt = createReceipt(runtime, paid, states, source);
    if (call.records.length > 0) receipt.replayed = false;
    return receipt;
  }

  function unpaid(call: Call, source?: GuardedStore): IssuedReceipt {
    const outcome = untouched(call);
    return receiptOf(call, paidBy(call, outcome), statesOf(call, outcome), source);
  }

  // Charges under an idempotency key. A `stale` outcome means that the key has a record already, so this is a repeat.
  async function once(call: Call, caller: Caller): Promise<Result> {
    const outcome = await attempt(runtime, store, call);
    if (outcome === undefined) return failed(call, store);
    if (outcome.status !== 'record-conflict') return decide(call, outcome, store);

    const found = outcome.records[0]!;
    checkRepeat(call.records[0]!, found);
    const record = found.version === VERSION.written ? await markRepeated(call, found) : found;
    if (record === undefined) return failed(call, store);
    // The first charge was taken back or refunded between these two steps, so the key is free: charge it anew.
    if (record.version === VERSION.refunded || record.expiresAt !== found.expiresAt)
      return once(call.afresh(), caller);
    return replay(call, outcome, record, caller);
  }

  async function markRepeated(
    call: Call,
    { version, text, expiresAt }: StoredRecord,
  ): Promise<StoredRecord | undefined> {
    const write = {
      ifVersion: [version, version],
      ifExpiresAt: expiresAt,
      version: VERSION.repeated,
      text,
      expiresAt,
    } as const;
    return (
      await attempt(runtime, store, recordCall(call.now, [withWrite(call.records[0]!, write)], call.origin))
    )?.records[0];
  }

  /**
   * A repeat pays nothing, and settles by the record. It runs like any work, so it takes slots of its own, and holds
   * again what a lapsed hold has let go.
   */
  async function replay(
    call: Call,
    found: Outcome<Pool>,
    record: StoredRecord,
    caller: Caller & ChargeOptions,
  ): Promise<Result> {
    const key = { address: call.records[0]!, record };
    const first = recordedPaid({ ...recordedCharge(runtime.pools, record, caller)!, key });
    const { lines, at } = first;
    const slots = call.entries.filter(({ limits }) => isSlots(limits));
    const holds = record.version === VERSION.settled ? [] : holdsToRepeat(lines, at, caller, call.now);
    const again = new Call('charge', call.now, [...slots, ...holds], call.origin);
    const taken = await attempt(runtime, store, again);
    if (taken === undefined) return failed(call, store);
    if (!taken.ok) return decide(again, taken, store);
    runtime.events.heldAgain(again, taken);
    const ownSlots = taken.effects.slice(0, slots.length);
    const own = lines.map((line) => ownSlots.find(({ entry }) => entry.pool === line.entry.pool) ?? line);
    const paid = { ...first, lines: own };
    const receipt = createReceipt(runtime, paid, statesAfter(statesOf(call, found), again, taken), store);
    return Object.assign(receipt, { replayed: true, settled: record.version === VERSION.settled });
  }

  function failed(call: Call, source: GuardedStore): Result | Promise<Result> {
    const retry = call.afresh();
    // A call that failed because its bucket was flooded is no outage, so it gets neither the fallback store nor
    // 'allow'.
    if (fallback && source === store && !call.crowded && mayFallBack(call)) return fallback.run(retry, done);
    const charged = call.entries.filter((entry) => costOf(entry) > 0);
    const binding = charged.filter(({ pool, limits }) => !pool.dryRun && limits.max < Infinity);
    const needsNoStore = binding.length === 0 && call.records.length === 0;
    // A maximum of 0 leaves the feature out of the caller's plan, and 'allow' must not let it in during an outage.
    const isExcluded = binding.some(
      ({ limits, overflow }) => limits.max === 0 && !isBalance(limits) && !overflow,
    );
    // A reservation of nothing can still be settled upwards once the store is back.
    if (needsNoStore || (runtime.allowOnError && !call.crowded && !isExcluded))
      return unpaid(call, needsNoStore && charged.length === 0 ? store : undefined);
    const error = unavailable();
    events.refused(retry, error, false);
    return refusal(error, () => []);
  }

  function done(
    call: Call,
    outcome: Outcome<Pool> | undefined,
    source: GuardedStore,
  ): Result | Promise<Result> {
    if (outcome === undefined) return failed(call, source);
    checkClock(reporter, call, outcome);
    if (source === store) denyCache?.observe(call, outcome);
    return decide(call, outcome, source);
  }

  return (target, caller = {}) => {
    try {
      const time = now();
      let entries = chargeEntries(runtime, target, caller, time, zeroFailsOn);
      // A journal's line names its charge, so the id must exist before the step is sent.
      const chargeId = entries.some(hasJournal) ? newChargeId() : undefined;
      if (chargeId) entries = withJournals(entries, caller, chargeId);
      const isKeyed = caller.idempotencyKey !== undefined;
      const records = isKeyed ? keyRecords('charge', entries, caller, time, chargeId) : undefined;
      const call = new Call('charge', time, entries, caller, records);
      call.chargeId = chargeId;
      if (runtime.devBypass || entries.length === 0) return Promise.resolve(unpaid(call));
      if (isKeyed) return once(call, caller);
      if (denyCache) {
        const remembered = denyCache.refusal(call);
        // What is remembered may be out of date, so only the store's own refusal starts a lockout.
        if (remembered && lockoutsFor(call, remembered).length === 0)
          return Promise.resolve(refuse(call, remembered));
        call.cacheVersion = denyCache.version;
      }
      return Promise.resolve(store.run(call, done));
    } catch (error) {
      return Promise.reject(error);
    }
  };
}

function paidBy({ now, origin, records, chargeId }: Call, outcome: Outcome<Pool>): Paid {
  const record = outcome.records[0];
  const key = record && { address: records[0]!, record };
  // A receipt lives as long as its work, and would otherwise keep two copies of each bucket.
  const lines = outcome.effects.map(({ entry, payment }) => ({ entry, payment }));
  return { lines, at: now, origin, key, chargeId };
}
