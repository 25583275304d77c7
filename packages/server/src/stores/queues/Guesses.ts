import type { TransactionKind } from '../../ledger/types.ts';
import { RecentMap } from '../../RecentMap.ts';

const MAX_KEYS = 65_536;
/** A wrong guess costs about what a right one saves, so guessing stops well before half are wrong. */
const MIN_TRUST = 0.75;

/** The values that this process last saw. While nobody else changes them, a step can be run before they are read. */
export class Guesses {
  readonly #values = new RecentMap<string>(MAX_KEYS);
  /** For each purpose of a step: the share of recent guesses that were right, or would have been. A settlement mostly finds what its charge left. */
  readonly #trust: Partial<Record<TransactionKind, number>> = { settle: 1 };

  /** Null if the key is thought to be missing, or is not known. */
  at(key: string): string | null {
    return this.#values.get(key) || null;
  }

  trusts(purpose: TransactionKind): boolean {
    return (this.#trust[purpose] ?? 0) >= MIN_TRUST;
  }

  judge(purpose: TransactionKind, wasRight: boolean): void {
    const trust = this.#trust[purpose] ?? 0;
    this.#trust[purpose] = trust + (Number(wasRight) - trust) / 16;
  }

  wrote(key: string, value: string | null | undefined): void {
    this.#values.set(key, value ?? '');
  }
}
