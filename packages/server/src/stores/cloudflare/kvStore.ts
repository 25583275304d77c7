import { kindOf } from '../../ledger/kinds/kindOf.ts';
import type { Outcome } from '../../ledger/types.ts';
import type { ChargeStore } from '../contract.ts';
import { UnsupportedError } from '../step/errors.ts';
import type { Step } from '../step/Step.ts';
import { KvCopy, type KvNamespace } from './KvCopy.ts';

const MAX_COPIES = 20_000;

/** By binding, so that a store that is made for each request still counts with the rest of its isolate. */
const isolates = new WeakMap<KvNamespace, Map<string, KvCopy>>();

/**
 * Keeps buckets in Workers KV: exact within an isolate, approximate across them. It must not guard money, and refuses
 * balances, slots and idempotency keys. It writes in the background, so give the system `waitUntil`.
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
    await Promise.all(own.map((copy, i) => copy.refresh(step.entries[i], step.now)));
    const { writes, outcome } = step.run(own.map(({ value }) => value));
    for (const write of writes) {
      const index = own.findIndex(({ key }) => key === write.key);
      own[index]!.change(write, step, outcome, index);
    }
    return outcome;
  }

  return {
    apply(step: Step) {
      checkSupported(step);
      return run(step);
    },
  };
}

function checkSupported({ entries, records }: Step): void {
  const key = records.find(({ isKey }) => isKey);
  const entry = entries.find(({ limits }) => kindOf(limits).mustBeExact);
  if (!key && !entry) return;
  const what = key
    ? 'an idempotency key'
    : kindOf(entry!.limits).isLeased
      ? 'concurrency slots'
      : kindOf(entry!.limits).noun;
  throw new UnsupportedError(
    `Pool ${JSON.stringify((key ?? entry)!.pool.id)}: kvStore cannot hold ${what}, because KV is eventually consistent. Use durableObjectStore.`,
  );
}
