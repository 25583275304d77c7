import type { Bucket } from '../../ledger/kinds/states.ts';
import { transact } from '../../ledger/transact.ts';
import type { Outcome } from '../../ledger/types.ts';
import { RecentMap } from '../../RecentMap.ts';
import type { Step } from '../../stores/engine/Step.ts';

const MAX_ENTRIES = 10_000;

interface Memory {
  /** Undefined once cleared. */
  bucket: Bucket | undefined;
  from: number;
  until: number;
  /** The cache's `version` when this was last cleared. */
  clearedAt: number;
}

/**
 * Remembers the buckets behind recent refusals, not the refusals. A later charge is worked out against them,
 * so its wait is exact and a cheaper or recharged one goes on to the store.
 */
export class DenyCache {
  readonly #ms: number;
  readonly #memories = new RecentMap<Memory>(MAX_ENTRIES);
  /** Counts clearings, to recognise a refusal that was already on its way during one. */
  version = 0;

  constructor(ms: number) {
    this.#ms = ms;
  }

  refusal(step: Step): Outcome | undefined {
    const buckets: Bucket[] = [];
    for (const entry of step.entries) {
      const memory = this.#memories.get(entry.key);
      if (!memory?.bucket || step.now < memory.from || step.now >= memory.until) return undefined;
      // What a lapse frees is the store's to say: Redis does not send all the holds of a busy bucket.
      if (step.now >= (memory.bucket.openHolds?.firstEnd ?? Infinity)) return undefined;
      buckets.push(memory.bucket);
    }
    const outcome = transact(step, buckets);
    return outcome.ok ? undefined : outcome;
  }

  /** Takes note of the store's answer to a charge that was sent when the cache had `version`. */
  observe(step: Step, outcome: Outcome, version: number): void {
    step.entries.forEach(({ key }, i) => {
      const memory = this.#memories.get(key);
      const bucket = outcome.effects[i]!.bucket;
      const clearedAt = memory?.clearedAt ?? 0;
      if (clearedAt > version) return;
      if (!outcome.ok)
        this.#memories.set(key, { bucket, from: step.now, until: step.now + this.#ms, clearedAt });
      else if (memory?.bucket) memory.bucket = bucket;
    });
  }

  clear(entries: readonly { readonly key: string }[]): void {
    this.version++;
    for (const entry of entries) {
      this.#memories.set(entry.key, { bucket: undefined, from: 0, until: 0, clearedAt: this.version });
    }
  }
}
