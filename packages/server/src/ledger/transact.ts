import { applyOperations } from './applyOperations.ts';
import { workingCopy } from './bucket.ts';
import { pay, sharesOf, shortfallsOf } from './charge.ts';
import { advanceTo, NO_SHORTFALLS, noEffect, outcomeOf } from './effects.ts';
import { lapseHolds, needsBalance } from './holds/lapse.ts';
import { releaseOverdueReserves } from './holds/reserves.ts';
import { brokenInvariant } from './invariants.ts';
import { addJournalLine, addOperationLine, openJournal } from './journal.ts';
import { allowedSpending, markDebt } from './kinds/allowance.ts';
import { kindOf } from './kinds/kindOf.ts';
import { type Bucket, isAllowance, isBalance } from './kinds/states.ts';
import { balanceIndex, limitsSourceOf, skipsAdvance } from './operations.ts';
import { pruneOverruns } from './overruns.ts';
import { plainCharge } from './plainCharge.ts';
import { conflicts, recordAt, rewritten } from './records.ts';
import { overdraftOf } from './transfer.ts';
import type { Effect, Outcome, StoredRecord, StoredValue, Transaction } from './types.ts';

/**
 * The one function under every call. `stored` has the values of the entries, then of the records, and then of the entries'
 * journals. They are left as they are, and the outcome says what to write. Throws if a bucket would break an invariant.
 */
export function transact(transaction: Transaction, stored: readonly (StoredValue | undefined)[]): Outcome {
  return plainCharge(transaction, stored[0]) ?? transactInFull(transaction, stored);
}

export function transactInFull(
  transaction: Transaction,
  stored: readonly (StoredValue | undefined)[],
): Outcome {
  const { kind, now, entries, records } = transaction;
  const effects = openBuckets(transaction, stored);
  const found = records.map((_, i) => recordAt(stored[entries.length + i] as StoredRecord, now));
  if (records.some(({ write }, i) => write && conflicts(found[i]!, write)))
    return outcomeOf('record-conflict', effects, found);
  if (effects.some((effect) => needsBalance(effect, now))) return outcomeOf('balance-needed', effects, found);

  const shares = kind === 'charge' ? sharesOf(effects) : undefined;
  const shortfalls = shares ? shortfallsOf(shares) : (overdraftOf(effects) ?? NO_SHORTFALLS);
  if (shortfalls.some(({ index }) => !entries[index]!.pool.dryRun))
    return outcomeOf('refused', effects, found, shortfalls);

  if (entries.some(({ op }) => op.type !== 'read' && op.type !== 'lapse')) {
    const booked = effects.map(({ bucket }) => kindOf(bucket.kind).booked(bucket));
    const allowed = effects.map(({ bucket }) => (isAllowance(bucket) ? allowedSpending(bucket) : 0));
    if (shares) pay(shares, now, shortfalls);
    else applyOperations(effects, now);
    for (let i = 0; i < effects.length; i++) closeBucket(effects[i]!, now, booked[i]!, allowed[i]!);
  }
  const written = records.map(({ write }, i) => (write ? rewritten(found[i]!, write, effects) : found[i]!));
  return outcomeOf('applied', effects, written, shortfalls);
}

/** Returns an effect for each entry, with a copy of its bucket as that stands at `now`. */
function openBuckets(
  { entries, records, now }: Transaction,
  stored: readonly (StoredValue | undefined)[],
): Effect[] {
  const effects = entries.map((entry, i) => {
    const bucket = stored[i] as Bucket | undefined;
    return noEffect(entry, bucket, workingCopy(bucket, entry.limits, now));
  });
  let next = entries.length + records.length;
  for (const effect of effects) {
    if (effect.entry.overflow) effect.balance = effects[balanceIndex(entries, effect.entry)];
    if (effect.entry.journal) effect.journal = openJournal(effect, stored[next++] as StoredRecord, now);
  }
  lapseHolds(effects, now);
  for (const effect of effects) {
    if (skipsAdvance(effect.entry.op)) continue;
    advanceTo(effect, now);
    if (isBalance(effect.bucket) && releaseOverdueReserves(effect.bucket, now))
      addJournalLine(effect, now, 'expiry');
  }
  return effects;
}

/** Finishes a bucket after its operation: adds its journal's line, works out its debt, and drops what it no longer needs. */
function closeBucket(effect: Effect, now: number, bookedBefore: number, allowedBefore: number): void {
  if (effect.journal) addOperationLine(effect, now);
  effect.isWritten ||= effect.lapsedAmount !== undefined || effect.journal?.isChanged === true;
  if (!effect.isWritten) return;
  const { bucket } = effect;
  const { pool, limits, op } = effect.entry;
  effect.paid = kindOf(bucket.kind).booked(bucket) - bookedBefore;
  if (isAllowance(bucket) && !skipsAdvance(op)) {
    // If the operation has filled a token bucket, this drops the recharge interval that had begun.
    if (bucket.spent <= 0) kindOf(bucket.kind).advance(bucket, limits, now, limitsSourceOf(op));
    markDebt(bucket, limits, allowedBefore);
    pruneOverruns(bucket, limits, now);
  }
  if (isAllowance(bucket) && bucket.holdTotals?.held === 0 && !bucket.openHolds)
    bucket.holdTotals = bucket.holdLimits = undefined;
  const fault = brokenInvariant(bucket);
  if (fault) throw new Error(`A step on pool ${JSON.stringify(pool.id)} was not stored, because ${fault}.`);
}
