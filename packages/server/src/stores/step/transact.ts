import { MAX_BALANCE } from '../../ledger/amount.ts';
import {
  algorithmOf,
  available,
  bucketAt,
  copyState,
  debtLine,
  isBlocked,
  maxOf,
} from '../../ledger/bucket.ts';
import type { Bucket } from '../../ledger/types.ts';
import { amountOf, isRecord, paymentOf, paymentText, paysNothing } from './payment.ts';
import type { Step } from './Step.ts';
import type { Entry, Outcome } from './types.ts';

/** The one step under charge, read, settle, grant, top-off and override. Pure: `stored` is left as it is. */
export function transact(step: Step, stored: readonly (Bucket | undefined)[]): Outcome {
  const { entries, kind, now } = step;
  const buckets = new Array<Bucket>(entries.length);
  let overflows = false;
  for (let i = 0; i < entries.length; i++) {
    buckets[i] = bucketAt(stored[i], entries[i]!.limits, now, keepsExcess(step, entries[i]!));
    overflows ||= entries[i]!.overflow !== undefined;
  }
  const last = entries.length - 1;
  const hasRecord = isRecord(entries[last]!);
  if (hasRecord && kind !== 'read' && !hasVersion(entries[last]!, buckets[last]!))
    return { ok: false, buckets, short: undefined, stale: true };

  const amounts = overflows && kind !== 'read' ? withOverflow(step, buckets) : undefined;
  let short: number[] | undefined;
  let ok = true;
  for (let i = 0; kind === 'charge' && i < entries.length; i++) {
    if (!isShort(step, buckets, amounts, i)) continue;
    short ??= [];
    short.push(i);
    ok &&= entries[i]!.pool.dryRun;
  }
  const outcome: Outcome = amounts ? { ok, buckets, short, amounts } : { ok, buckets, short };
  for (let i = 0; i < entries.length; i++) {
    if (!isWritten(step, outcome, i)) continue;
    if (hasRecord && i === last) rewriteRecord(step, outcome, buckets[i]!);
    else if (kind === 'override') setOverride(entries[i]!, stored[i], buckets[i]!);
    else change(step, entries[i]!, buckets[i]!, amountOf(step, outcome, i));
  }
  return outcome;
}

/** Whether the step changes the bucket of the entry at `index`. */
export function isWritten(step: Step, outcome: Outcome, index: number): boolean {
  const { kind } = step;
  if (!outcome.ok || kind === 'read') return false;
  const entry = step.entries[index]!;
  if ((kind !== 'charge' && kind !== 'settle') || isRecord(entry)) return true;
  const amount = amountOf(step, outcome, index);
  const isRenewal = kind === 'settle' && entry.limits.algorithm === 'l';
  if (amount < 0 || entry.credit > 0 || isRenewal) return true;
  return amount > 0 && !paysNothing(step, outcome, index);
}

/** What a balance has left for a pool that overflows into it. */
export function spareOf(step: Step, buckets: Bucket[], amounts: number[] | undefined, index: number): number {
  const target = overflowIndex(step, step.entries[index]!);
  return target < 0
    ? 0
    : Math.max(0, available(buckets[target]!, step.entries[target]!.limits) - amounts![target]!);
}

export function overflowIndex({ entries }: Step, { overflow }: Entry): number {
  return overflow === undefined ? -1 : entries.findIndex(({ pool }) => pool.id === overflow);
}

/** The least that a bucket must hold for a charge. A wary one must be out of debt, and have something if it never recharges. */
export function needOf(entry: Entry, bucket: Bucket, amount: number): number {
  return amount === 0 && entry.wary && maxOf(bucket, entry.limits) === 0 ? 1 : amount;
}

/** Moves to its balance what each pool cannot cover: for a charge all of it or none, for a settlement what there is. */
function withOverflow(step: Step, buckets: Bucket[]): number[] {
  const amounts = step.entries.map(({ amount }) => amount);
  step.entries.forEach((entry, i) => {
    const gap = entry.amount - Math.max(0, available(buckets[i]!, entry.limits));
    const moved = Math.min(gap, spareOf(step, buckets, amounts, i));
    if (moved <= 0 || (step.kind === 'charge' && (moved < gap || isBlocked(buckets[i]!)))) return;
    amounts[i]! -= moved;
    amounts[overflowIndex(step, entry)]! += moved;
  });
  return amounts;
}

function isShort(step: Step, buckets: Bucket[], amounts: number[] | undefined, index: number): boolean {
  const entry = step.entries[index]!;
  const bucket = buckets[index]!;
  const amount = amounts ? amounts[index]! : entry.amount;
  if (amount > 0) return amount > available(bucket, entry.limits) && !isRecord(entry);
  if (!entry.wary) return false;
  return (
    isBlocked(bucket) ||
    (needOf(entry, bucket, 0) > available(bucket, entry.limits) &&
      spareOf(step, buckets, amounts, index) === 0)
  );
}

/** A settlement may come under an old tier, or a teammate's. It must not forgive what a plan has spent since. */
function keepsExcess({ kind }: Step, { limits }: Entry): boolean {
  return kind === 'settle' && limits.algorithm === 'c';
}

function change(step: Step, entry: Entry, bucket: Bucket, amount: number): void {
  const { kind, now } = step;
  const { limits } = entry;
  const algorithm = algorithmOf(limits);
  const allowed = keepsExcess(step, entry) ? Math.min(bucket.spent, bucket.ceiling || Infinity) : 0;
  if (kind === 'topOff') {
    bucket.spent = Math.min(bucket.spent, 0);
    bucket.carry = 0;
    if (limits.algorithm === 'l') Object.assign(bucket, { text: '', at: 0 });
  } else if (amount < 0) {
    algorithm.refund(bucket, limits, -amount, entry.chargedAt);
  } else {
    algorithm.spend(bucket, limits, amount, entry.chargedAt, now);
  }
  bucket.spent = Math.max(bucket.spent - entry.credit, -MAX_BALANCE);
  // A bucket that this has filled drops its running interval.
  if (bucket.spent <= 0) algorithm.advance(bucket, limits, now);
  const line = debtLine(bucket, limits);
  if (line === 0) return;
  const max = Math.max(line, allowed);
  bucket.ceiling = bucket.spent > max || (limits.algorithm === 's' && bucket.carry > max) ? max : 0;
}

/** Whoever sets an override may not know the subject's tier, so the stored state is not advanced under theirs. */
function setOverride({ override }: Entry, stored: Bucket | undefined, bucket: Bucket): void {
  if (stored?.algorithm === bucket.algorithm) copyState(stored, bucket);
  bucket.override = override;
}

function hasVersion({ amount, credit }: Entry, { spent }: Bucket): boolean {
  return spent >= amount && spent <= amount + credit;
}

function rewriteRecord(step: Step, outcome: Outcome, bucket: Bucket): void {
  const { text = '', chargedAt, amount, credit } = step.entries.at(-1)!;
  let next = 0;
  bucket.text = text.replaceAll('$', () => paymentText(paymentOf(step, outcome, next++)));
  bucket.at = chargedAt;
  bucket.spent = amount + credit + 1;
}
