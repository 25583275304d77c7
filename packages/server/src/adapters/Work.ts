import { wasDelivered } from '../system/charging/receipt.ts';
import type { Runtime } from '../system/runtime.ts';
import type { ChargeReceipt } from '../system/types.ts';
import type { RefundPolicy } from './types.ts';

/** How paid work ends. `abandoned` is by the caller, who must not earn a refund by leaving. */
export type Ending = 'finished' | 'failed' | 'abandoned' | 'unstarted';

/** The life of a charge in every adapter: it is charged, it runs, and it ends once. */
export class Work {
  readonly receipt: ChargeReceipt;
  readonly #runtime: Runtime;
  readonly #refund: RefundPolicy;
  readonly #signal: AbortSignal | undefined;
  #ending: Promise<void> | undefined;

  /** `signal` tells that the caller has left. */
  constructor(runtime: Runtime, receipt: ChargeReceipt, refund: RefundPolicy, signal?: AbortSignal) {
    this.receipt = receipt;
    this.#runtime = runtime;
    this.#refund = refund;
    this.#signal = signal;
  }

  /** Whether it matters how work that has started ends. If not, an adapter leaves the answer alone. */
  get isWatched(): boolean {
    return this.#refund !== 'never';
  }

  /** It never rejects, and need not be awaited. Only the first call counts. */
  end(ending: Ending): Promise<void> {
    this.#ending ??= this.#close(ending);
    return this.#ending;
  }

  /** For a failure that comes to light after the work has finished. */
  failLate(): void {
    void this.#close('failed');
  }

  #close(ending: Ending): Promise<void> {
    if (!this.#isRefunded(ending)) return Promise.resolve();
    const closing = this.receipt.refund();
    this.#runtime.reporter.background(closing);
    return closing.catch(() => {});
  }

  #isRefunded(ending: Ending): boolean {
    if (ending === 'unstarted') return true;
    // Whatever an SDK throws or returns once it has been aborted, the cause is the caller.
    if (ending === 'abandoned' || this.#signal?.aborted) return false;
    return ending === 'failed'
      ? this.#refund === 'on-error' && !wasDelivered(this.receipt)
      : this.#refund === 'on-success';
  }
}

/** Frameworks redirect by throwing: Next.js an error with a digest, others a Response or its status and location. */
export function endingOfThrow(thrown: unknown): Ending {
  const isRedirect = (value: unknown) => {
    const { digest, status, location } = Object(value);
    if (typeof digest === 'string') return digest.startsWith('NEXT_REDIRECT');
    return (
      status >= 300 &&
      status < 400 &&
      (value instanceof Response || (typeof location === 'string' && !(value instanceof Error)))
    );
  };
  // tRPC wraps what a procedure throws.
  return isRedirect(thrown) || isRedirect(Object(thrown).cause) ? 'finished' : 'failed';
}
