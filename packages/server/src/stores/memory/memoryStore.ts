import { EXPIRY_MARGIN_MS } from '../../ledger/lifetime.ts';
import { transact } from '../../ledger/transact.ts';
import type { Address, Outcome, StoredValue } from '../../ledger/types.ts';
import { memoryStoreNamed } from '../../sharedSymbols.ts';
import { show } from '../../show.ts';
import type { ChargeStore } from '../contract.ts';
import { checkOptions } from '../options.ts';
import { storeOf } from '../step/backend.ts';
import { expiryTime, type Written, writtenAt } from '../step/batch.ts';
import type { Source } from '../step/Source.ts';
import type { Job, Step } from '../step/Step.ts';
import { DueHeap } from './DueHeap.ts';
import type { Resident, Table } from './Resident.ts';

/** Options of `memoryStore`. */
export interface MemoryStoreOptions {
  /** The most buckets held at once, up to 16,000,000. Default 250,000. */
  maxBuckets?: number;
  /** Stores with one name are one store, across all the bundles and reloads of this process. The first sets its size. */
  name?: string;
}

/**
 * Keeps buckets in this process. It has no timers, and forgets only buckets that are full again: with
 * `maxBuckets` live ones, a charge for a new subject is a store failure.
 *
 * @example
 * createChargeSystem({ pools, store: memoryStore({ maxBuckets: 1_000_000 }) });
 */
export function memoryStore(options: MemoryStoreOptions = {}): ChargeStore {
  const warnings = checkOptions('memoryStore', options, { maxBuckets: 'checked', name: 'checked' });
  const { maxBuckets = 250_000, name } = options;
  if (!Number.isInteger(maxBuckets) || maxBuckets < 1 || maxBuckets > 16e6) {
    throw new TypeError(
      `memoryStore: maxBuckets must be a whole number from 1 to 16,000,000, not ${show(maxBuckets)}.`,
    );
  }
  if (name === undefined) return createStore(maxBuckets, warnings);
  if (typeof name !== 'string') throw new TypeError(`memoryStore: name must be text, not ${show(name)}.`);
  const named = globalThis as unknown as Record<symbol, ChargeStore>;
  const key = memoryStoreNamed(name);
  named[key] ??= createStore(maxBuckets, warnings);
  return named[key];
}

function createStore(maxBuckets: number, warnings: string[]): ChargeStore {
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

  function put(address: Address, resident: Resident | undefined, written: Written): void {
    const [{ value }, due] = [written, expiryTime(written)];
    if (resident) {
      Object.assign(resident, { value });
      heap.move(resident, due);
      return;
    }
    add(address, value, due);
  }

  function add({ pool, subject }: Address, value: StoredValue, due: number): void {
    const { sharedKey: key, prefix } = pool;
    const table = tables.get(key) ?? Object.assign(new Map<string, Resident>(), { key, prefix });
    const added = { value, due, position: 0, subject, table };
    tables.set(key, table.set(subject, added));
    heap.add(added);
  }

  const run = apply;

  function submit(job: Job): void {
    try {
      job.resolve(run(job.step));
    } catch (cause) {
      job.reject(cause);
    }
  }

  /** A step that throws has written nothing. It is left to `submit`, where it counts as a store failure. */
  function runNow(step: Step): Outcome | undefined {
    try {
      return heap.size + step.addresses.length <= maxBuckets ? run(step) : undefined;
    } catch {
      return undefined;
    }
  }

  const source: Source = {
    kind: 'memory',
    tables,
    heap,
    add(address, value, due, now) {
      makeRoom(1, [], now);
      add(address, value, due);
    },
  };
  return storeOf({ submit, runNow, source, warnings });
}
