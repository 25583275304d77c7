import { copyState, forgettableAt } from '../../ledger/bucket.ts';
import { tokenBucket } from '../../ledger/kinds/tokenBucket.ts';
import type { Bucket, Limits } from '../../ledger/types.ts';
import type { ChargeStore } from '../contract.ts';
import { EXPIRY_MARGIN_MS } from '../step/format.ts';
import type { Step } from '../step/Step.ts';
import { isWritten, transact } from '../step/transact.ts';
import type { Entry, Outcome } from '../step/types.ts';
import { type Due, DueHeap } from './DueHeap.ts';

/** Options of `memoryStore`. */
export interface MemoryStoreOptions {
  /** The most buckets held at once, up to 16,000,000. Default 250,000. */
  maxBuckets?: number;
  /** Stores with one name are one store, across all the bundles and reloads of this process. The first sets its size. */
  name?: string;
}

/** `due` is never later than the time the bucket fills; a charge leaves it stale, to stay cheap. */
interface Resident extends Bucket, Due {
  limits: Limits;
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

  function apply(step: Step): Outcome {
    const { entries } = step;
    const stored = new Array<Resident | undefined>(entries.length);
    let anyMissing = false;
    for (let i = 0; i < entries.length; i++) {
      stored[i] = tables.get(entries[i]!.pool.sharedKey)?.get(entries[i]!.subject);
      anyMissing ||= stored[i] === undefined;
    }
    const outcome = transact(step, stored);
    if (anyMissing) {
      // A bucket that does not exist is full already, so a top-off does not fail for want of room.
      if (step.kind === 'topOff' && heap.size >= maxBuckets) return outcome;
      const added = stored.filter((resident, i) => !resident && isWritten(step, outcome, i)).length;
      if (added > 0 && makeRoom(added, stored, step.now)) return apply(step);
    }
    for (let i = 0; i < entries.length; i++) {
      if (!isWritten(step, outcome, i)) continue;
      const resident = stored[i];
      if (resident) update(resident, entries[i]!.limits, outcome.buckets[i]!, step.kind === 'charge');
      else insert(entries[i]!, outcome.buckets[i]!);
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
      const due = forgettableAt(oldest, oldest.limits);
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

  function insert({ pool, subject, limits }: Entry, bucket: Bucket): void {
    const table =
      tables.get(pool.sharedKey) ?? Object.assign(new Map<string, Resident>(), { key: pool.sharedKey });
    const { algorithm, spent, at, carry, ceiling } = bucket;
    const due = forgettableAt(bucket, limits);
    const resident: Resident = {
      algorithm,
      spent,
      at,
      carry,
      ceiling,
      limits,
      due,
      position: 0,
      subject,
      table,
    };
    if (bucket.text !== undefined || bucket.override)
      Object.assign(resident, { text: bucket.text, override: bucket.override });
    tables.set(pool.sharedKey, table.set(subject, resident));
    heap.add(resident);
  }

  function update(resident: Resident, limits: Limits, bucket: Bucket, isCharge: boolean): void {
    const onlyLater = isCharge && resident.limits === limits && resident.spent >= 0;
    resident.algorithm = bucket.algorithm;
    copyState(bucket, resident);
    if (resident.override !== bucket.override) resident.override = bucket.override;
    resident.limits = limits;
    if (!onlyLater) heap.move(resident, forgettableAt(bucket, limits));
  }

  return {
    apply(step: Step) {
      const entry = step.entries[0]!;
      const isLone = step.kind === 'charge' && step.entries.length === 1;
      const resident = isLone ? tables.get(entry.pool.sharedKey)?.get(entry.subject) : undefined;
      return (resident && chargePlainly(resident, entry, step.now)) ?? apply(step);
    },
  };
}

/** A short cut for the commonest step: a token bucket that can pay, with no grant, debt, override or new limits. */
function chargePlainly(resident: Resident, { limits, amount }: Entry, now: number): Outcome | undefined {
  const { algorithm, spent, at, carry, ceiling } = resident;
  const isPlain = algorithm === 't' && resident.limits === limits && !resident.override && ceiling === 0;
  if (!isPlain || amount === 0 || spent < 0 || spent + amount > limits.max || limits.max === Infinity)
    return undefined;
  const bucket: Bucket = { algorithm, spent, at, carry, ceiling };
  tokenBucket.advance(bucket, limits, now);
  bucket.spent += amount;
  copyState(bucket, resident);
  return { ok: true, buckets: [bucket], short: undefined };
}
