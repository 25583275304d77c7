import { encodeValue } from '../../ledger/codec/value.ts';
import type { TokenBucket } from '../../ledger/kinds/states.ts';
import { tokenBucket } from '../../ledger/kinds/tokenBucket.ts';
import { EXPIRY_MARGIN_MS, expiryAfter, neededUntil } from '../../ledger/lifetime.ts';
import { plainCharge } from '../../ledger/plainCharge.ts';
import { transact } from '../../ledger/transact.ts';
import type { Address, Entry, Outcome, StoredValue } from '../../ledger/types.ts';
import { memoryStoreNamed } from '../../sharedSymbols.ts';
import { checkOptions, TEXT, wholeNumberField } from '../../validate.ts';
import type { ChargeStore } from '../contract.ts';
import { storeOf } from '../engine/builtInStore.ts';
import { newCell, runAlone, valueIn, writtenAt } from '../engine/cells.ts';
import type { Step } from '../engine/Step.ts';
import { DueHeap } from './DueHeap.ts';
import { type Item, Items } from './Items.ts';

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
  checkOptions({ maxBuckets: wholeNumberField(1, 16e6), name: TEXT }, options, 'memoryStore');
  const { maxBuckets = 250_000, name } = options;
  if (name === undefined) return createStore(maxBuckets);
  const named = globalThis as unknown as Record<symbol, ChargeStore>;
  const key = memoryStoreNamed(name);
  named[key] ??= createStore(maxBuckets);
  return named[key];
}

function createStore(maxBuckets: number): ChargeStore {
  const items = new Items();
  const heap = new DueHeap<Item>();

  function submit(step: Step): Outcome {
    const item = step.keys.length === 1 ? items.get(step.addresses[0]!) : undefined;
    const outcome = typeof item?.value === 'object' && plainCharge(step, item.value);
    if (!outcome) return run(step);
    const { bucket, entry } = outcome.effects[0]!;
    // Storing the new object would cost a sixth of the charge. Only alerts, and steps in parts, look at the old one again.
    const own = (entry.pool.alertAt.length === 0 && !step.parent ? item.value : bucket) as TokenBucket;
    ({ spent: own.spent, tickAt: own.tickAt, tickFraction: own.tickFraction } = bucket as TokenBucket);
    put(entry, item, own, expiryAfter(tokenBucket.keptUntil(own, entry.limits), step.now));
    return outcome;
  }

  function run(step: Step): Outcome {
    const { keys, entries, now } = step;
    const found = step.addresses.map((address) => items.get(address));
    const onText = step.text && runAlone(step, found.map(textOf));
    const writes = onText?.writes;
    const outcome =
      onText?.outcome ??
      transact(
        step,
        found.map((item, i) => decoded(keys[i]!, item, entries[i])),
      );
    if (found.includes(undefined)) {
      // A bucket that does not exist is full already, so a top-off does not fail for want of room.
      if (step.kind === 'topOff' && step.records.length === 0 && heap.size >= maxBuckets) return outcome;
      const isWritten = (key: string, i: number) =>
        writes ? writes.some((write) => write.key === key) : writtenAt(step, outcome, i);
      const added = keys.filter((key, i) => !found[i] && isWritten(key, i)).length;
      if (added > 0 && makeRoom(added, found, now)) return run(step);
    }
    if (writes)
      for (const { key, value, expiresAt } of writes) put({ key }, items.get({ key }), value, expiresAt);
    for (let i = 0; !writes && i < keys.length; i++) {
      const value = writtenAt(step, outcome, i);
      if (value)
        put(step.addresses[i]!, found[i], value, expiryAfter(neededUntil(value, entries[i], now), now));
    }
    return outcome;
  }

  function put(
    address: Pick<Address, 'key'>,
    item: Item | undefined,
    value: Item['value'],
    time: number | null,
  ): void {
    const expiresAt = time ?? Infinity;
    if (item) {
      item.value = value;
      item.expiresAt = expiresAt;
      // An item whose expiry is put off is moved only when it comes up in `makeRoom`.
      if (expiresAt < item.due) heap.move(item, expiresAt);
    } else {
      heap.add(items.add(address, value, expiresAt));
    }
  }

  /** Returns true if it forgot one of `inUse`, in which case the step must start again. */
  function makeRoom(added: number, inUse: (Item | undefined)[], now: number): boolean {
    // Clearing more than is added shrinks the store after a peak, in bounded steps.
    for (let spare = 2 * added; heap.first !== undefined; spare--) {
      const [oldest, isFull] = [heap.first, heap.size + added > maxBuckets];
      if (oldest.due > (isFull ? now + EXPIRY_MARGIN_MS : now) || (!isFull && spare <= 0)) break;
      if (oldest.due < oldest.expiresAt) heap.move(oldest, oldest.expiresAt);
      else if (remove(oldest) && inUse.includes(oldest)) return true;
    }
    if (heap.size + added <= maxBuckets) return false;
    throw new Error(`The memory store is full: ${maxBuckets} buckets are in use. Raise maxBuckets.`);
  }

  function remove(item: Item): boolean {
    heap.remove(item);
    return item.table.delete(item.part);
  }

  return storeOf(
    { submit },
    {
      *listKeys(start, containing = '') {
        for (const [key, item] of items) {
          const { expiresAt } = item;
          if (key.startsWith(start) && key.includes(containing))
            yield { key, value: textOf(item)!, expiresAt: expiresAt < Infinity ? expiresAt : null };
        }
      },
      removeKeys(keys) {
        for (const item of new Set(keys.map((key) => items.get({ key })))) if (item) remove(item);
      },
    },
  );
}

function textOf(item: Item | undefined): string | undefined {
  return typeof item?.value === 'object' ? encodeValue(item.value) : item?.value;
}

function decoded(key: string, item: Item | undefined, entry: Entry | undefined): StoredValue | undefined {
  return typeof item?.value === 'string' ? valueIn(newCell(key, item.value), entry) : item?.value;
}
