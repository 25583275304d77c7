import type { ChargeError, ChargeState } from '@chargepool/wire';
import { isBalance, isSlots } from '../../ledger/kinds/states.ts';
import { type Charge, costOf } from '../../ledger/operations.ts';
import type { Outcome, StoredRecord } from '../../ledger/types.ts';
import { recordStep, Step } from '../../stores/engine/Step.ts';
import type { FullCaller } from '../arguments.ts';
import { unavailable } from '../ChargeRefusedError.ts';
import type { DenyCache } from '../guard/DenyCache.ts';
import type { GuardedStore } from '../guard/GuardedStore.ts';
import { hasJournal, withJournals } from '../journal/journalOf.ts';
import { checkClock } from '../mistakes.ts';
import { mayFallBack, type Runtime } from '../runtime.ts';
import type { Caller, ChargeOptions, ChargeReceipt, Costs } from '../types.ts';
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
type Charger<Refused> = (target: string | Costs, caller: FullCaller) => Promise<ChargeReceipt | Refused>;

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
  type Result = ChargeReceipt | Refused;

  /** `shown` has the lockouts that the refusal has started. */
  function refuse(step: Step, outcome: Outcome, shown = outcome): Refused {
    const error = errorOf(step, shown, false);
    events.refused(step, error, false, outcome);
    return refusal(error, () => statesOf(step, shown));
  }

  function decide(step: Step, outcome: Outcome, source: GuardedStore): Result | Promise<Result> {
    if (!outcome.ok) {
      const locks = mayLock ? lockoutsFor(step, outcome) : [];
      if (locks.length === 0) return refuse(step, outcome);
      return lockOut(runtime, source, step, outcome, locks).then((shown) => refuse(step, outcome, shown));
    }
    const paid = paidBy(step, outcome);
    if (outcome.shortfalls.length > 0) events.refused(step, errorOf(step, outcome, true), true);
    if (outcome.shortfalls.length !== step.entries.length) events.charged(paid, step, outcome);
    return receiptOf(step, paid, statesOf(step, outcome), source);
  }

  function receiptOf(
    step: Step,
    paid: Paid,
    states: ChargeState[],
    source: GuardedStore | undefined,
  ): ChargeReceipt {
    const receipt = createReceipt(runtime, paid, states, source);
    if (step.records.length > 0) receipt.replayed = false;
    return receipt;
  }

  function unpaid(step: Step, source?: GuardedStore): ChargeReceipt {
    const outcome = untouched(step);
    return receiptOf(step, paidBy(step, outcome), statesOf(step, outcome), source);
  }

  // Charges under an idempotency key. A conflict means that the key has a record already, so this is a repeat.
  async function once(step: Step, caller: Caller): Promise<Result> {
    let hasFailed = false;
    // A charge that has failed here stays if a repeat has found it. The repeat reports no charge, so this call must.
    const outcome = await store.ask(
      step,
      (late) => hasFailed && events.charged(paidBy(step, late), step, late),
    );
    hasFailed = outcome === undefined;
    if (outcome === undefined) return failed(step, store);
    if (outcome.status !== 'record-conflict') return decide(step, outcome, store);

    const found = outcome.records[0]!;
    checkRepeat(step.entries[0]!.pool, step.records[0]!, found);
    const record = found.version === VERSION.written ? await markRepeated(step, found) : found;
    if (record === undefined) return failed(step, store);
    // The first charge was taken back or refunded between these two steps, so the key is free: charge it anew.
    if (record.version === VERSION.refunded || record.expiresAt !== found.expiresAt)
      return once(step.again(), caller);
    return replay(step, outcome, record, caller);
  }

  async function markRepeated(
    step: Step,
    { version, text, expiresAt }: StoredRecord,
  ): Promise<StoredRecord | undefined> {
    const write = {
      ifVersion: [version, version],
      ifExpiresAt: expiresAt,
      version: VERSION.repeated,
      text,
      expiresAt,
    } as const;
    return (await store.ask(recordStep(runtime, [withWrite(step.records[0]!, write)], step.origin, step.now)))
      ?.records[0];
  }

  /**
   * A repeat pays nothing, and settles by the record. It runs like any work, so it takes slots of its own, and holds
   * again what a lapsed hold has let go.
   */
  async function replay(
    step: Step,
    found: Outcome,
    record: StoredRecord,
    caller: Caller & ChargeOptions,
  ): Promise<Result> {
    const key = { address: step.records[0]!, record };
    const first = recordedPaid({ ...recordedCharge(runtime, record, caller)!, key });
    const { lines, at } = first;
    const slots = step.entries.filter(({ limits }) => isSlots(limits));
    const holds = record.version === VERSION.settled ? [] : holdsToRepeat(lines, at, caller, step.now);
    const again = new Step(runtime, 'charge', [...slots, ...holds], step.origin, [], step.now);
    const taken = await store.ask(again);
    if (taken === undefined) return failed(step, store);
    if (!taken.ok) return decide(again, taken, store);
    events.changed(again, taken);
    const ownSlots = taken.effects.slice(0, slots.length);
    const own = lines.map((line) => ownSlots.find(({ entry }) => entry.pool === line.entry.pool) ?? line);
    const paid = { ...first, lines: own };
    const receipt = createReceipt(runtime, paid, statesAfter(statesOf(step, found), again, taken), store);
    return Object.assign(receipt, { replayed: true, settled: record.version === VERSION.settled });
  }

  function failed(step: Step, source: GuardedStore): Result | Promise<Result> {
    const retry = step.again();
    // A call that failed because its bucket was flooded is no outage, so it gets neither the fallback store nor
    // 'allow'.
    if (fallback && source === store && !step.isCrowded && mayFallBack(step))
      return fallback.run(retry, done);
    const charged = step.entries.filter((entry) => costOf(entry) > 0);
    const binding = charged.filter(({ pool, limits }) => !pool.dryRun && limits.max < Infinity);
    const needsNoStore = binding.length === 0 && step.records.length === 0;
    // A maximum of 0 leaves the feature out of the caller's plan, and 'allow' must not let it in during an outage.
    const isExcluded = binding.some(
      ({ limits, overflow }) => limits.max === 0 && !isBalance(limits) && !overflow,
    );
    // A reservation of nothing can still be settled upwards once the store is back.
    if (needsNoStore || (runtime.allowOnError && !step.isCrowded && !isExcluded))
      return unpaid(step, needsNoStore && charged.length === 0 ? store : undefined);
    const error = unavailable();
    events.refused(retry, error, false);
    return refusal(error, () => []);
  }

  function done(step: Step, outcome: Outcome | undefined, source: GuardedStore): Result | Promise<Result> {
    if (outcome === undefined) return failed(step, source);
    checkClock(reporter, step, outcome);
    return decide(step, outcome, source);
  }

  function viaDenyCache(cache: DenyCache, step: Step): Result | Promise<Result> {
    const [remembered, { version }] = [cache.refusal(step), cache];
    // What is remembered may be out of date, so only the store's own refusal starts a lockout.
    if (remembered && lockoutsFor(step, remembered).length === 0) return refuse(step, remembered);
    return store.run(step, (_, outcome) => {
      if (outcome) cache.observe(step, outcome, version);
      return done(step, outcome, store);
    });
  }

  return (target, caller) => {
    try {
      const time = now();
      let entries = chargeEntries(runtime, target, caller, time, zeroFailsOn);
      // A journal's line names its charge, so the id must exist before the step is sent.
      const chargeId = entries.some(hasJournal) ? newChargeId() : undefined;
      if (chargeId) entries = withJournals(entries, caller, chargeId);
      const isKeyed = caller.idempotencyKey !== undefined;
      const records = isKeyed ? keyRecords('charge', entries, caller, time, chargeId) : undefined;
      const step = new Step(runtime, 'charge', entries, caller, records, time);
      step.chargeId = chargeId;
      if (runtime.devBypass || entries.length === 0) return Promise.resolve(unpaid(step));
      if (isKeyed) return once(step, caller);
      return Promise.resolve(denyCache ? viaDenyCache(denyCache, step) : store.run(step, done));
    } catch (error) {
      return Promise.reject(error);
    }
  };
}

function paidBy({ now, origin, records, chargeId }: Step, outcome: Outcome): Paid {
  const record = outcome.records[0];
  const key = record && { address: records[0]!, record };
  // A receipt lives as long as its work, and would otherwise keep two copies of each bucket.
  const lines = outcome.effects.map(({ entry, payment }) => ({ entry, payment }));
  return { lines, at: now, origin, key, chargeId };
}
