import { BACKEND } from '../sharedSymbols.ts';
import type { ChargeStore } from '../stores/contract.ts';
import { builtIn } from '../stores/engine/builtInStore.ts';
import { recordStep } from '../stores/engine/Step.ts';
import { isError } from '../stores/errors.ts';
import { recordAddress } from '../stores/keys.ts';
import type { Runtime } from '../system/runtime.ts';

/** The most keys that are read, removed or added at once. */
export const PAGE = 200;

/** The methods that each call needs of the store. */
const NEEDS = {
  listBalances: ['listKeys'],
  exportBuckets: ['listKeys'],
  eraseSubject: ['listKeys', 'removeKeys'],
  importBuckets: [],
} as const;

/** Whether the store can list the keys of all payers. One that cannot, such as Durable Objects, says so at once. */
export function listsPayers({ bareStore, prefix }: Pick<Runtime, 'bareStore' | 'prefix'>): boolean {
  try {
    return bareStore.listKeys?.(`${prefix}%probe`) !== undefined;
  } catch (error) {
    if (isError(error, 'UnsupportedError')) return false;
    throw error;
  }
}

/**
 * Where a system's values are. The first store has them all, and any others are regions with copies of some buckets.
 * Throws if the store cannot serve the `call`.
 */
export async function storesFor(runtime: Runtime, call: keyof typeof NEEDS): Promise<readonly ChargeStore[]> {
  const { bareStore: store, prefix } = runtime;
  const backend = builtIn(store);
  if (backend && !store.listKeys) throw new TypeError(`${call} needs an exact store, which kvStore is not.`);
  const lacking = NEEDS[call].filter((method) => typeof store[method] !== 'function');
  if (lacking.length > 0)
    throw new TypeError(
      `${call}: the store has no ${lacking.join(' and no ')} method. A wrapper of a built-in store must pass those on, as { ...store, apply } does.`,
    );
  if ((call === 'listBalances' || call === 'exportBuckets') && !listsPayers(runtime))
    throw new TypeError(
      `${call}: durableObjectStore cannot list its payers, because each has an object of its own.`,
    );
  // An ordinary read makes the table or the index, and fails in good time if the store is away.
  for (const subject of backend ? [''] : ['', '%probe']) {
    const probe = recordStep(runtime, [recordAddress(prefix, subject, 'probe', prefix)]);
    await runtime.backgroundStore.require(probe);
    // The built-in store's own methods would list and remove keys that are not this system's.
    if (probe.hasMovedKeys && NEEDS[call].length > 0 && BACKEND in store.listKeys!)
      throw new TypeError(
        `${call}: the store changes the keys of its steps, so it needs a listKeys and a removeKeys that change them too.`,
      );
  }
  return backend?.regions?.stores ?? [store];
}

/** The items in lists of up to `PAGE`. */
export async function* pagesOf<T>(items: AsyncIterable<T> | Iterable<T>): AsyncIterable<T[]> {
  let page: T[] = [];
  for await (const item of items) {
    if (page.push(item) < PAGE) continue;
    yield page;
    page = [];
  }
  if (page.length > 0) yield page;
}
