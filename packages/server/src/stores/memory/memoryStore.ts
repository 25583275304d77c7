import { isPlainCharge, noEffect } from '../../ledger/effects.ts';
import type { TokenBucket } from '../../ledger/kinds/states.ts';
import { recharge } from '../../ledger/kinds/tokenBucket.ts';
import { EXPIRY_MARGIN_MS } from '../../ledger/lifetime.ts';
import { NO_LOTS } from '../../ledger/lots.ts';
import { NO_RECORDS } from '../../ledger/records.ts';
import { type Stored, transact } from '../../ledger/transact.ts';
import type { Address, Charge, Entry, Outcome } from '../../ledger/types.ts';
import type { ChargeStore } from '../contract.ts';
import { neededUntil, type Written, writtenAt } from '../step/batch.ts';
import { applyUnwrapped, isOwnStep } from '../step/plainStep.ts';
import { Step } from '../step/Step.ts';
import { type Due, DueHeap } from './DueHeap.ts';

/** Options of `memoryStore`. */
export interface MemoryStoreOptions {
  /** The most buckets held at once, up to 16,000,000. Default 250,000. */
  maxBuckets?: number;
  /** Stores with one name are one store, across all the bundles and reloads of this process. The first sets its size. */
  name?: string;
}

/** `due` is never later than the time the value is needed until; a plain charge leaves it stale, to stay cheap. */
interface Resident extends Written, Due {
  value: Stored;
  entry: Entry | undefined;
  now: number;
  /** A token bucket that a charge wrote, with no grant, debt or anything else of note. */
  isPlain: boolean;
  readonly subject: string;
  readonly table: Table;
}

/** The buckets of one pool, by subject. Each record's name has one of its own. */
type Table = Map<string, Resident> & { key: string };

/**
 * Keeps buckets in this process. It has no timers, and forgets only buckets that are full again: with
 * `maxBuckets` live ones, a charge for a new subject is a store failure.
 *
 * @example
 * createChargeSystem({ pools, store: memoryStore({ maxBuckets: 1_000_000 }) });
 */
export function memoryStore({ maxBuckets = 250_000, name }: MemoryStoreOptions = {}): ChargeStore {
  if (!Number.isInteger(maxBuckets) || maxBuckets < 1 || maxBuckets > 16e6) {
    throw new TypeError(
      `memoryStore: maxBuckets must be a whole number from 1 to 16,000,000, not ${maxBuckets}.`,
    );
  }
  if (name === undefined) return createStore(maxBuckets);
  if (typeof name !== 'string') throw new TypeError(`memoryStore: name must be text, not ${name}.`);
  const named = globalThis as unknown as Record<symbol, ChargeStore>;
  const key = Symbol.for(`chargepool.memoryStore.${name}`);
  named[key] ??= createStore(maxBuckets);
  return named[key];
}

function createStore(maxBuckets: number): ChargeStore {
  const tables = new Map<string, Table>();
  const heap = new DueHeap<Resident>();

  const residentAt = ({ pool, subject }: Address) => tables.get(pool.sharedKey)?.get(subject);

  function apply(step: Step): Outcome {
    const residents = step.addresses.map(residentAt);
    const outcome = transact(
      step,
      residents.map((resident) => resident?.value),
    );
    if (residents.includes(undefined)) {
      // A bucket that does not exist is full already, so a top-off does not fail for want of room.
      if (step.kind === 'topOff' && step.records.length === 0 && heap.size >= maxBuckets) return outcome;
      const added = residents.filter((resident, i) => !resident && writtenAt(step, outcome, i)).length;
      if (added > 0 && makeRoom(added, residents, step.now)) return apply(step);
    }
    for (let i = 0; i < residents.length; i++) {
      const value = writtenAt(step, outcome, i);
      if (value) put(step.addresses[i]!, residents[i], { value, entry: step.entries[i], now: step.now });
    }
    return outcome;
  }

  /** Returns true if it forgot one of `inUse`, in which case the step must start again. */
  function makeRoom(added: number, inUse: (Resident | undefined)[], now: number): boolean {
    // Clearing more than is added shrinks the store after a peak, in bounded steps.
    for (let spare = 2 * added; heap.first !== undefined; spare--) {
      const crowded = heap.size + added > maxBuckets;
      const cutoff = crowded ? now : now - EXPIRY_MARGIN_MS;
      const oldest = heap.first;
      if (oldest.due > cutoff || (!crowded && spare <= 0)) break;
      const due = neededUntil(oldest);
      if (due > cutoff) {
        heap.move(oldest, due);
        continue;
      }
      heap.removeFirst();
      oldest.table.delete(oldest.subject);
      if (oldest.table.size === 0) tables.delete(oldest.table.key);
      if (inUse.includes(oldest)) return true;
    }
    if (heap.size + added > maxBuckets) {
      throw new Error(`The memory store is full: ${maxBuckets} buckets are in use. Raise maxBuckets.`);
    }
    return false;
  }

  function put({ pool, subject }: Address, resident: Resident | undefined, written: Written): void {
    const { value, entry, now } = written;
    const [due, isPlain] = [neededUntil(written), isPlainBucket(written)];
    if (resident) {
      Object.assign(resident, written).isPlain = isPlain;
      heap.move(resident, due);
      return;
    }
    const table =
      tables.get(pool.sharedKey) ?? Object.assign(new Map<string, Resident>(), { key: pool.sharedKey });
    const added = { value, entry, now, isPlain, due, position: 0, subject, table };
    tables.set(pool.sharedKey, table.set(subject, added));
    heap.add(added);
  }

  return {
    apply(given) {
      if (!(given instanceof Step || isOwnStep(given))) return applyUnwrapped(given, apply);
      const step: Step = given;
      const entry = step.entries[0];
      const resident =
        step.kind === 'charge' && step.addresses.length === 1 && entry ? residentAt(entry) : undefined;
      return (resident?.isPlain && chargePlainly(resident, entry!, step.now)) || apply(step);
    },
  };
}

function isPlainBucket({ value, entry }: Written): boolean {
  if (value.kind !== 'token-bucket' || entry!.op.type !== 'charge' || value.spent < 0) return false;
  const { debtAbove, override, blockedUntil, holds, heldCredits, overruns, toppedOff } = value;
  return !(debtAbove || override || blockedUntil || holds || heldCredits || overruns || toppedOff);
}

/** A short way for the commonest step: a plain charge that a plain bucket can pay, under the limits that it had before. */
function chargePlainly(resident: Resident, entry: Entry, now: number): Outcome | undefined {
  const { limits, op } = entry;
  const { amount } = op as Charge;
  const stored = resident.value as TokenBucket;
  const { kind, spent, tickAt, tickFraction } = stored;
  if (resident.entry!.limits !== limits || !isPlainCharge(op) || amount === 0 || spent + amount > limits.max)
    return undefined;
  const bucket: TokenBucket = { kind, spent, debtAbove: 0, tickAt, tickFraction };
  recharge(bucket, limits, now);
  bucket.spent += amount;
  resident.value = bucket;
  const effect = noEffect(entry, stored, bucket);
  effect.isWritten = true;
  effect.amount = effect.paid = amount;
  effect.payment = {
    taken: amount,
    fromGrant: 0,
    ticket: bucket.tickAt,
    overrunId: 0,
    heldUntil: 0,
    expiring: NO_LOTS,
  };
  return { ok: true, effects: [effect], records: NO_RECORDS, short: undefined };
}
