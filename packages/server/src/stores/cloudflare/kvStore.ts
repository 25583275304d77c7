import { isBalance, isSlots, needsSingleCopy } from '../../ledger/kinds/states.ts';
import type { Outcome } from '../../ledger/types.ts';
import type { ChargeStore } from '../contract.ts';
import { storeOf } from '../step/backend.ts';
import { UnsupportedError } from '../step/errors.ts';
import type { Step } from '../step/Step.ts';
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
    const own = step.keys.map(copyOf);
    const due = own.filter((copy) => copy.isDue);
    const texts = await readAll(
      kv,
      due.map(({ name }) => name),
    );
    for (const [i, copy] of due.entries())
      copy.takeIn(texts[i] ?? null, step.entries[own.indexOf(copy)], step.now);
    const { writes, outcome } = step.run(own.map(({ value }) => value));
    for (const write of writes) {
      const index = own.findIndex(({ key }) => key === write.key);
      own[index]!.change(write, step, outcome, index);
    }
    return outcome;
  }

  return storeOf({
    submit(job) {
      const refusal = unsupported(job.step);
      if (refusal) job.reject(refusal);
      else run(job.step).then(job.resolve.bind(job), job.reject.bind(job));
    },
  });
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

function unsupported({ entries, records }: Step): UnsupportedError | undefined {
  const key = records.find(({ isKey }) => isKey);
  const entry = entries.find(({ limits }) => needsSingleCopy(limits));
  if (!key && !entry) return undefined;
  const what = key
    ? 'an idempotency key'
    : isSlots(entry!.limits)
      ? 'concurrency slots'
      : isBalance(entry!.limits)
        ? 'a balance'
        : 'a sliding log';
  return new UnsupportedError(
    `Pool ${JSON.stringify((key ?? entry)!.pool.id)}: kvStore cannot hold ${what}, because KV is eventually consistent. Use durableObjectStore.`,
  );
}
