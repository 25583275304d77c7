import { MAX_TIMER_MS } from '@chargepool/wire';
import type { Runtime } from '../system/runtime.ts';
import type { ChargeReceipt } from '../system/types.ts';
import { leaseOf, wasDelivered } from './receipts.ts';
import { FAILED, REFUNDS_FAILURE } from './symbols.ts';
import type { RefundPolicy } from './types.ts';

/** How paid work ends. `abandoned` is by the caller, who must not earn a refund by leaving. */
export type Ending = 'finished' | 'failed' | 'abandoned' | 'unstarted';

type Task = () => Promise<void>;
type Runner = (task: Task) => Promise<void>;

/** Work that nobody attends to for this many leases is taken for abandoned, so that its slots are not renewed for ever. */
const IDLE_LEASES = 5;
const RENEWALS_A_LEASE = 3;

/** The life of a charge in every adapter: it is charged, it runs, and it ends once. */
export class RunningCharge {
  readonly receipt: ChargeReceipt;
  readonly #runtime: Runtime;
  readonly #refund: RefundPolicy;
  readonly #signal: AbortSignal | undefined;
  #ending: Promise<void> | undefined;
  readonly #inRequest: Runner | undefined;
  #renewals: ReturnType<typeof setInterval> | undefined;
  /** Set while nobody is known to be working on it, or to be reading its answer. */
  idle = false;

  /** `signal` tells that the caller has left. */
  constructor(runtime: Runtime, receipt: ChargeReceipt, refund: RefundPolicy, signal?: AbortSignal) {
    this.receipt = receipt;
    this.#runtime = runtime;
    this.#refund = refund;
    this.#signal = signal;
    if (refund === 'on-error')
      Object.defineProperty(receipt, REFUNDS_FAILURE, { configurable: true, get: () => !this.#ending });
    // A stream ends, and a hang-up is heard, outside the request's async context, where a `waitUntil` such as Next.js's `after` throws.
    if (runtime.reporter.has('waitUntil')) this.#inRequest = onceInThisContext();
    const lease = leaseOf(receipt);
    if (lease === undefined) return;
    let idleTicks = 0;
    this.#renewals = setInterval(
      () => {
        idleTicks = this.idle ? idleTicks + 1 : 0;
        if (idleTicks > IDLE_LEASES * RENEWALS_A_LEASE) void this.end('abandoned');
        else runtime.reporter.background(receipt.renew());
      },
      Math.min(lease / RENEWALS_A_LEASE, MAX_TIMER_MS),
    );
    this.#renewals.unref?.();
  }

  /** Whether it matters how work that has started ends. If not, an adapter leaves the answer alone. */
  get isWatched(): boolean {
    return this.#refund !== 'never' || this.#renewals !== undefined;
  }

  /** It never rejects, and need not be awaited. Only the first call counts. */
  end(ending: Ending): Promise<void> {
    this.#ending ??= this.#close(ending, this.#inRequest);
    return this.#ending;
  }

  /** For a failure that comes to light after the work has finished. */
  failLate(): void {
    void this.#close('failed');
  }

  #close(ending: Ending, run: Runner = (task) => task()): Promise<void> {
    const { receipt } = this;
    const isRefunded = this.#isRefunded(ending);
    if (!isRefunded && this.#renewals === undefined) return Promise.resolve();
    clearInterval(this.#renewals);
    return run(() => {
      const closing = isRefunded ? receipt.refund().then(() => receipt.release()) : receipt.release();
      this.#runtime.reporter.background(closing);
      return closing.catch(() => {});
    });
  }

  #isRefunded(ending: Ending): boolean {
    if (ending === 'unstarted') return true;
    // A model's error is sent inside a 200, and a client may hang up as soon as it has read that.
    const hadFailed = Object(this.receipt)[FAILED] === true;
    // Whatever an SDK throws or returns once it has been aborted, the cause is the caller.
    if (!hadFailed && (ending === 'abandoned' || this.#signal?.aborted)) return false;
    return hadFailed || ending === 'failed'
      ? this.#refund === 'on-error' && !wasDelivered(this.receipt)
      : this.#refund === 'on-success';
  }
}

/** Runs one later task in the present async context, which a promise's callback keeps on every runtime. */
function onceInThisContext(): Runner {
  let start: (task: Task) => void;
  const done = new Promise<Task>((resolve) => (start = resolve)).then((task) => task());
  return (task) => {
    start(task);
    return done;
  };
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
