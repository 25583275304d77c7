import { algorithmOf, maxOf } from '../ledger/bucket.ts';
import { RecentMap } from '../ledger/RecentMap.ts';
import type { Bucket, Limits } from '../ledger/types.ts';
import { MAX_TIME } from '../stores/step/format.ts';
import { bucketKey } from '../stores/step/keys.ts';
import { isRecord } from '../stores/step/payment.ts';
import { recordEntry } from '../stores/step/record.ts';
import { Step } from '../stores/step/Step.ts';
import type { Entry, Outcome } from '../stores/step/types.ts';
import { ownerOf } from './charging/payers.ts';
import { stateOf } from './charging/views.ts';
import type { Pool } from './config/config.ts';
import type { GuardedStore } from './guard/GuardedStore.ts';

/** How long a claim that the store failed is left alone. */
const RETRY_MS = 1000;
const ATTEMPTS = 3;

interface Claim {
  /** The store is not asked again before this time. */
  quietUntil: number;
  /** Tells this claim's record from another process's, after a lost reply. Undefined once it is answered. */
  token: string | undefined;
}

/** Fires `onAlert` once across processes: whoever writes the record of a bucket's threshold first tells the app. */
export class Alerts {
  readonly #store: GuardedStore;
  readonly #claims = new RecentMap<Claim>(20_000);

  constructor(store: GuardedStore) {
    this.#store = store;
  }

  check(step: Step<Pool>, outcome: Outcome): void {
    step.entries.forEach((entry, i) => {
      const { pool, limits } = entry;
      const bucket = outcome.buckets[i]!;
      const max = maxOf(bucket, limits);
      if (pool.alertAt.length === 0 || isRecord(entry) || max === 0) return;
      const share = algorithmOf(limits).used(bucket, limits) / max;
      for (const threshold of pool.alertAt) {
        if (share < threshold) break;
        const key = `${threshold} ${bucketKey(entry)}`;
        const known = this.#claims.get(key);
        if (known && step.now < known.quietUntil) continue;
        const claim = { quietUntil: step.now + RETRY_MS, token: known?.token ?? crypto.randomUUID() };
        this.#claims.set(key, claim);
        const state = stateOf(entry, bucket, step.now);
        const alert = { poolId: pool.id, subject: ownerOf(entry, step.subject), threshold, state };
        const record = recordEntry(entry, `alert:${threshold}:${pool.name}`, {
          version: 0,
          text: claim.token,
          expiresAt: Math.min(MAX_TIME, quietUntil(bucket, limits, step.now)),
        });
        pool.reporter.background(
          this.#wins(key, record, step.now).then((won) => won && pool.reporter.tell('onAlert', alert)),
        );
      }
    });
  }

  async #wins(key: string, record: Entry, now: number): Promise<boolean> {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const [stored] = (await this.#store.ask(new Step('grant', now, [record])))?.buckets ?? [];
      if (stored === undefined) continue;
      // Two attempts with one token may both find it.
      const known = this.#claims.get(key);
      const isFirst = known === undefined || known.token === record.text;
      this.#claims.set(key, { quietUntil: stored.at, token: undefined });
      return isFirst && stored.text === record.text;
    }
    return false;
  }
}

/** The end of a window, or the time that a token bucket takes to fill. */
function quietUntil(bucket: Bucket, limits: Limits, now: number): number {
  return limits.algorithm === 't'
    ? now + Math.ceil(Math.ceil(maxOf(bucket, limits) / limits.rechargeAmount) * limits.interval)
    : algorithmOf(limits).nextRechargeAt(bucket, limits);
}
