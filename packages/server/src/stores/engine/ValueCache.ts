import type { StoredValue, TransactionKind } from '../../ledger/types.ts';
import { RecentMap } from '../../RecentMap.ts';

const MAX_KEYS = 65_536;
/** A longer value would cost more to send twice than a right prediction saves. */
const MAX_LENGTH = 2000;
/** A wrong prediction costs about what a right one saves, so predicting stops well before half are wrong. */
const MIN_HIT_RATE = 0.75;

/** Values come from the cache, for a step of some kind, or from a read just before the swap. */
type Prediction = TransactionKind | 'fresh-read';

/** What is known of one key. */
export class Cached {
  /** Null if the key is unknown or was missing, and false if its text was too long to keep. */
  text: string | null | false = null;
  /** The text decoded, from a charge until the key's next step. Its settlement is usually close behind. */
  value: StoredValue | undefined;

  set(text: string | null, value?: StoredValue): void {
    // In a reply from Redis, a lease of `0,0,0;` stands for those of a long value that are left out.
    const isTooLong = text !== null && (text.length > MAX_LENGTH || text.includes(',0,0;'));
    this.text = isTooLong ? false : text;
    this.value = isTooLong ? undefined : value;
  }
}

/** The text that this process last saw under each key. While nobody else changes it, a step can run without a read. */
export class ValueCache {
  readonly #keys = new RecentMap<Cached>(MAX_KEYS);
  /** The share of recent predictions that were right, or would have been. A settlement mostly finds what its charge left. */
  readonly #hitRates = new Map<Prediction, number>([
    ['settle', 1],
    ['fresh-read', 1],
  ]);

  at(key: string): Cached {
    return this.#keys.keep(key, newCached);
  }

  trusts(prediction: Prediction): boolean {
    return (this.#hitRates.get(prediction) ?? 0) >= MIN_HIT_RATE;
  }

  score(prediction: Prediction, wasRight: boolean, weight: number = 1 / 16): void {
    const rate = this.#hitRates.get(prediction) ?? 0;
    this.#hitRates.set(prediction, rate + (Number(wasRight) - rate) * weight);
  }
}

function newCached(): Cached {
  return new Cached();
}
