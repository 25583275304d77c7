import { toThousandths } from '../../ledger/amount.ts';
import { show } from '../../show.ts';
import { checkedAmount } from '../../system/charging/amounts.ts';
import { poolOf } from '../../system/config/poolOf.ts';
import type { Runtime } from '../../system/runtime.ts';
import type { Caller, ChargeReceipt, Costs, Subject } from '../../system/types.ts';
import { callerResolver } from '../callerResolver.ts';
import { type NoteAdder, noteAdder } from '../noteAdder.ts';
import { payLate } from '../payLate.ts';
import { RunningCharge } from '../RunningCharge.ts';
import { adapterCharge, type Refusal } from '../refusal.ts';
import { runtimeOf } from '../runtimeOf.ts';
import type { Awaitable, Note } from '../types.ts';
import { followOutcome, type Teller } from './followOutcome.ts';
import { checkAwaited } from './options.ts';
import { reachedProvider } from './reachedProvider.ts';
import type { ModelResponse, TokenUsage } from './usage.ts';

/** The options that `meterTokens` and `meterEmbeddings` share. */
export interface PricedOptions<Model, Id extends string = string, Payer extends string = string> {
  /** Who pays. */
  caller?: Subject | Caller<Id, Payer>;
  /**
   * What a call costs, by pool. It must not fall as usage rises. If it throws or gives no number, no call is made.
   * `response` is undefined for a reservation.
   */
  price: (usage: TokenUsage, model: Model, response?: ModelResponse) => Costs<Id> | Promise<Costs<Id>>;
  /** For a journal and for events. Default: the model's id. */
  note?: Note<Model>;
  /** The request's own charge. It is given back if a refusal leaves it with no work done, or by `refund: 'on-error'` if the model fails. */
  receipt?: Pick<ChargeReceipt, 'refund'> | undefined;
}

/** A reservation that went through. */
export interface Reservation {
  readonly receipt: ChargeReceipt;
  readonly costs: Costs;
  readonly caller: Caller;
}

/** A model call that has been paid for in advance. */
export interface Running {
  /** Aborts the request to the provider, as the caller's own signal does. */
  readonly stop: AbortController;
  readonly tell: Teller;
  settle(usage: () => TokenUsage, response: ModelResponse): Promise<void>;
  refund(): Promise<void>;
}

/** Longer than a call is let stay silent. One that runs on has paid for its input, and pays the rest when it settles. */
const HOLD = '15m';

/** Reserves and settles the model calls of one request. */
export class Meter<Model extends { modelId: string }> {
  readonly runtime: Runtime;
  readonly #heading: string;
  readonly #options: PricedOptions<Model>;
  readonly #callerOf: (source: undefined) => Awaitable<Caller>;
  readonly #withNote: NoteAdder<Model> | undefined;

  constructor(heading: string, charges: object, options: PricedOptions<Model>) {
    this.runtime = runtimeOf(charges);
    this.#heading = heading;
    this.#options = options;
    this.#callerOf = callerResolver(this.runtime, () => options.caller);
    this.#withNote = noteAdder(this.runtime, options.note);
    // A promised caller that fails must fail the model call, and not the process before that.
    if (options.caller instanceof Promise) options.caller.catch(() => {});
  }

  async caller(): Promise<Caller> {
    const caller = await this.#callerOf(undefined);
    checkAwaited(`${this.#heading}: caller`, caller);
    return caller;
  }

  async priceOf(usage: TokenUsage, model: Model, response?: ModelResponse): Promise<Costs> {
    const costs = await this.#options.price(usage, model, response);
    if (typeof costs !== 'object' || costs === null || Object.keys(costs).length === 0) {
      throw new TypeError(
        `${this.#heading}: price must give amounts by pool for ${show(model.modelId)}, not ${show(costs)}.`,
      );
    }
    for (const id in costs)
      checkedAmount(costs[id], `the price of ${show(model.modelId)}`, poolOf(this.runtime.pools, id).id);
    return costs;
  }

  /**
   * `ofInput` is what stays paid if this process dies. A price of 0 passes unless the caller is blocked, since apps fall
   * back to a free model when the budget is gone.
   */
  async hold(costs: Costs, ofInput: Costs, model: Model): Promise<Reservation | Refusal> {
    let caller = await this.caller();
    if (this.#withNote) caller = await this.#withNote(caller, model, () => model.modelId);
    const unsettled = Object.entries(costs).map(([id, most = 0]) => [id, Math.min(most, ofInput[id] ?? 0)]);
    const receipt = await adapterCharge(this.runtime, 'block')(costs, {
      ...caller,
      hold: HOLD,
      unsettled: rounded(Object.fromEntries(unsettled)),
    });
    return receipt.ok ? { receipt, costs, caller } : receipt;
  }

  /** Reserves, and then makes the request. If that fails after the provider may have begun, `failed` must settle. */
  async send<Result>(
    { model, params: { abortSignal } }: { model: Model; params: { abortSignal?: AbortSignal | undefined } },
    reserve: () => Promise<Reservation>,
    request: (running: Running) => PromiseLike<Result>,
    failed: (running: Running) => Promise<void>,
  ): Promise<[Result, Running]> {
    const tell = followOutcome(this.#options.receipt);
    let running: Running;
    try {
      running = this.#start(model, await reserve(), abortSignal, tell);
      if (abortSignal?.aborted) await running.refund().then(() => abortSignal.throwIfAborted());
    } catch (error) {
      await tell('refused');
      throw error;
    }
    tell('running');
    try {
      return [await request(running), running];
    } catch (error) {
      const closing =
        running.stop.signal.aborted || reachedProvider(error) ? failed(running) : running.refund();
      this.runtime.reporter.background(closing);
      await closing;
      throw error;
    }
  }

  #start(
    model: Model,
    reservation: Reservation,
    abortSignal: AbortSignal | undefined,
    tell: Teller,
  ): Running {
    const work = new RunningCharge(this.runtime, reservation.receipt, 'never');
    const stop = new AbortController();
    const abort = () => stop.abort(abortSignal!.reason);
    abortSignal?.addEventListener('abort', abort);
    return {
      stop,
      tell,
      refund: async () => {
        abortSignal?.removeEventListener('abort', abort);
        await Promise.all([work.end('unstarted'), tell('rejected')]);
      },
      settle: async (usage, response) => {
        abortSignal?.removeEventListener('abort', abort);
        let actual = reservation.costs;
        try {
          actual = await this.priceOf(usage(), model, response);
        } catch (error) {
          this.runtime.reporter.failure('A model call could not be priced, and keeps its reservation', error);
        }
        await this.#pay(model, reservation, rounded(actual));
        await work.end('finished');
      },
    };
  }

  async #pay({ modelId }: Model, { receipt, costs, caller }: Reservation, actual: Costs): Promise<void> {
    const reserved = rounded(costs);
    const over = Object.keys(actual).find((id) => actual[id]! > (reserved[id] ?? 0));
    if (over !== undefined)
      this.runtime.reporter.mistake(
        `over ${over} ${modelId}`,
        `A call to ${show(modelId)} cost ${actual[over]} in pool ${show(over)}, but reserved ${reserved[over] ?? 0}. It is paid, but calls at once can overshoot a budget. Likely causes: an inner middleware that turns on thinking or adds to the prompt (list ${this.#heading} last), stored input or provider tools (give countTokens), a cap that the provider ignores or that leaves out reasoning, as xAI's does (give extraOutputTokens), or a price that is higher with a response than without.`,
      );
    await receipt.settle(Object.fromEntries(Object.keys(costs).map((id) => [id, actual[id] ?? 0])));
    const unreserved = Object.entries(actual).filter(([id]) => !Object.hasOwn(costs, id));
    await payLate(this.runtime, Object.fromEntries(unreserved), caller);
  }
}

/** To a thousandth, as the ledger would. A short call is no sign that a pool's unit is too large, so this gives no warning. */
export function rounded(costs: Costs): Costs {
  return Object.fromEntries(
    Object.entries(costs).map(([id, amount = 0]) => [id, toThousandths(amount) / 1000]),
  );
}
