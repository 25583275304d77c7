import { listBalances } from '../../accounts/index.ts';
import { HOUR } from '../../accounts/usage/Hour.ts';
import type { Pool } from '../../ledger/Pool.ts';
import type { Runtime } from '../../system/runtime.ts';
import type { ChargeMethods } from '../../system/types.ts';

/** What all payers have in one balance, in thousandths. Debts are no part of `credits`. */
export interface Liability {
  readonly pool: Pool;
  credits: number;
  expiring: number;
  debts: number;
  payers: number;
}

export type Count = { readonly at: number; readonly keptFor: number } & (
  | { readonly liabilities: Liability[] }
  | { readonly failure: 'unsupported' | 'failed' }
);

/** How long a page waits for a count. One that takes longer, or finds more balances, is of a large store. */
const PATIENCE_MS = 500;
const FEW_BALANCES = 1000;
const KEPT_MS = { small: 10_000, large: HOUR, failed: 60_000 };

/** What the owner owes. Counting it scans the store, so one count runs at a time, and pages share its result. */
export class Liabilities {
  readonly pools: Pool[];
  readonly #charges: ChargeMethods;
  readonly #runtime: Runtime;
  #last: Count | undefined;
  #counting: Promise<void> | undefined;

  constructor(charges: ChargeMethods, runtime: Runtime) {
    this.pools = [...runtime.pools.values()].filter(
      ({ limits, global }) => limits.kind === 'balance' && !global,
    );
    this.#charges = charges;
    this.#runtime = runtime;
  }

  /** The last count. If that is too old, or `isForced`, it starts another and waits a moment for it. */
  async read(isForced = false): Promise<{ count: Count | undefined; isCounting: boolean }> {
    const isDue = isForced || !this.#last || this.#runtime.now() >= this.#last.at + this.#last.keptFor;
    if (isDue && !this.#counting) {
      this.#counting = this.#count().then((count) => {
        this.#last = count;
        this.#counting = undefined;
      });
      this.#runtime.reporter.background(this.#counting);
      let timer: ReturnType<typeof setTimeout> | undefined;
      await Promise.race([
        this.#counting,
        new Promise((resolve) => (timer = setTimeout(resolve, PATIENCE_MS))),
      ]);
      clearTimeout(timer);
    }
    return { count: this.#last, isCounting: this.#counting !== undefined };
  }

  async #count(): Promise<Count> {
    const { now, reporter } = this.#runtime;
    const started = performance.now();
    const liabilities = this.pools.map((pool) => ({ pool, credits: 0, expiring: 0, debts: 0, payers: 0 }));
    let found = 0;
    try {
      for (const sum of liabilities) {
        for await (const { balance, expiring } of listBalances(this.#charges, sum.pool.id)) {
          found++;
          if (balance > 0) sum.payers++;
          sum[balance > 0 ? 'credits' : 'debts'] += Math.round(Math.abs(balance) * 1000);
          for (const { amount } of expiring) sum.expiring += Math.round(amount * 1000);
        }
      }
    } catch (error) {
      // Such a store refuses the call by name.
      if (error instanceof TypeError && error.message.startsWith('listBalances'))
        return { at: now(), keptFor: Infinity, failure: 'unsupported' };
      reporter.failure('The console could not count the balances', error);
      return { at: now(), keptFor: KEPT_MS.failed, failure: 'failed' };
    }
    const isSmall = found <= FEW_BALANCES && performance.now() - started < PATIENCE_MS;
    return { at: now(), keptFor: isSmall ? KEPT_MS.small : KEPT_MS.large, liabilities };
  }
}
