import { isBalance, isSlots, needsSingleCopy } from '../../ledger/kinds/states.ts';
import type { Outcome } from '../../ledger/types.ts';
import type { ChargeStore } from '../contract.ts';
import { storeOf } from '../engine/builtInStore.ts';
import { runAlone } from '../engine/cells.ts';
import type { Step } from '../engine/Step.ts';
import { UnsupportedError } from '../errors.ts';
import { KvCopy, type KvNamespace } from './KvCopy.ts';

const MAX_COPIES = 20_000;
const BULK_KEYS = 100;

/** By binding, so that a store that is made for each request still counts with the rest of its isolate. */
const isolates = new WeakMap<KvNamespace, Map<string, KvCopy>>();

/**
 * Keeps buckets in Workers KV: exact within an isolate, approximate across them. It must not guard money, and refuses
 * balances, slots, sliding logs and idempotency keys. It writes in the background, so give the system `waitUntil`.
 *
 * @example
 * createChargeSystem({ pools, store: kvStore(env.KV), waitUntil });
 */
export function kvStore(kv: KvNamespace): ChargeStore {
  if (typeof kv?.put !== 'function') throw new TypeError('kvStore needs a KV binding, such as env.KV.');
  const copies = isolates.get(kv) ?? new Map<string, KvCopy>();
  isolates.set(kv, copies);

  function copyOf(key: string): KvCopy {
    const copy = copies.get(key) ?? new KvCopy(kv, key);
    copies.delete(key);
    if (copies.size >= MAX_COPIES) copies.delete(copies.keys().next().value!);
    copies.set(key, copy);
    return copy;
  }

  async function run(step: Step): Promise<Outcome> {
    checkSupported(step);
    const own = step.keys.map(copyOf);
    const due = own.filter((copy) => copy.isDue);
    const texts = await readAll(
      kv,
      due.map(({ name }) => name),
    );
    for (const [i, copy] of due.entries())
      copy.takeIn(texts[i] ?? null, step.entries[own.indexOf(copy)], step.now);
    if (step.abandoned) throw new Error('The call was given up before it was stored.');
    const { writes, outcome } = runAlone(
      step,
      own.map(({ value }) => value),
    );
    for (const write of writes) {
      const index = own.findIndex(({ key }) => key === write.key);
      own[index]!.change(write, step, outcome, index);
    }
    return outcome;
  }

  return storeOf({ submit: (step) => step.follow(run(step)), needsEntries: true });
}

/** A request may make 1,000 operations, and a bulk read counts as one. A day of usage is 24 keys. */
async function readAll(kv: KvNamespace, names: string[]): Promise<(string | null | undefined)[]> {
  if (names.length > BULK_KEYS)
    return (
      await Promise.all([readAll(kv, names.slice(0, BULK_KEYS)), readAll(kv, names.slice(BULK_KEYS))])
    ).flat();
  const found: unknown = names.length > 1 && (await kv.get(names as never).catch(() => undefined));
  // An older runtime has no bulk reads.
  return found instanceof Map
    ? names.map((name) => found.get(name))
    : Promise.all(names.map((name) => kv.get(name)));
}

function checkSupported({ entries, records, text }: Step): void {
  if (text) throw new UnsupportedError('importBuckets needs an exact store, which kvStore is not.');
  const entry = entries.find(({ limits }) => needsSingleCopy(limits));
  const kind =
    entry &&
    (isSlots(entry.limits) ? 'concurrency slots' : isBalance(entry.limits) ? 'a balance' : 'a sliding log');
  const what = records.some(({ isKey }) => isKey) ? 'an idempotency key' : kind;
  if (what === undefined) return;
  const heading = (what === kind ? entry : entries[0])?.pool.heading.concat(': ') ?? '';
  throw new UnsupportedError(
    `${heading}kvStore cannot hold ${what}, because KV is eventually consistent. Use durableObjectStore.`,
  );
}
