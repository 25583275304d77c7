import type { Bucket } from '../../ledger/kinds/states.ts';
import { transact } from '../../ledger/transact.ts';
import type { Address, Outcome } from '../../ledger/types.ts';
import { RecentMap } from '../../RecentMap.ts';
import { keyOf } from '../../stores/step/keys.ts';
import type { Call } from '../Call.ts';
import type { Pool } from '../config/Pool.ts';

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

  refusal(call: Call): Outcome<Pool> | undefined {
    const buckets: Bucket[] = [];
    for (const entry of call.entries) {
      const memory = this.#memories.get(keyOf(entry));
      if (!memory?.bucket || call.now < memory.from || call.now >= memory.until) return undefined;
      // What a lapse frees is the store's to say: Redis does not send all the rows of a crowded bucket.
      if (call.now >= (memory.bucket.openHolds?.firstEnd ?? Infinity)) return undefined;
      buckets.push(memory.bucket);
    }
    const outcome = transact(call, buckets);
    return outcome.ok ? undefined : outcome;
  }

  /** Takes note of the store's answer to a charge. */
  observe(call: Call, outcome: Outcome): void {
    call.entries.forEach((entry, i) => {
      const key = keyOf(entry);
      const memory = this.#memories.get(key);
      const bucket = outcome.effects[i]!.bucket;
      const clearedAt = memory?.clearedAt ?? 0;
      if (clearedAt > call.cacheVersion) return;
      if (!outcome.ok)
        this.#memories.set(key, { bucket, from: call.now, until: call.now + this.#ms, clearedAt });
      else if (memory?.bucket) memory.bucket = bucket;
    });
  }

  clear({ entries }: { entries: readonly Address[] }): void {
    this.version++;
    for (const entry of entries) {
      this.#memories.set(keyOf(entry), { bucket: undefined, from: 0, until: 0, clearedAt: this.version });
    }
  }
}
