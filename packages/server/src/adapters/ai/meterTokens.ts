import { timeOfCosts } from '@chargepool/wire';
import type { LanguageModelMiddleware } from 'ai';
import { ChargeRefusedError } from '../../system/ChargeRefusedError.ts';
import { checkedAmount } from '../../system/charging/entries.ts';
import { poolOf } from '../../system/config/Pool.ts';
import { show } from '../../system/show.ts';
import type {
  Caller,
  ChargeMethods,
  ChargeReceipt,
  Costs,
  IssuedReceipt,
  Subject,
} from '../../system/types.ts';
import { checkOptions } from '../checkOptions.ts';
import { identifier } from '../identifier.ts';
import { adapterCharge } from '../refusal.ts';
import { runtimeOf } from '../runtimeOf.ts';
import { Work } from '../Work.ts';
import { contentTokens, promptTokens } from './estimate.ts';
import { meterStream } from './meterStream.ts';
import { plainUsage, type TokenUsage, usageFrom } from './usage.ts';

type Call = Parameters<NonNullable<LanguageModelMiddleware['wrapStream']>>[0];

/** Options of `meterTokens`. */
export interface MeterOptions<Id extends string = string, Payer extends string = string> {
  /** Who pays. */
  caller?: Subject | Caller<Id, Payer>;
  /** What a call costs, by pool. It must not fall as usage rises. If it throws or gives no number, no call is made. */
  price: (usage: TokenUsage, model: Call['model']) => Costs<Id> | Promise<Costs<Id>>;
  /** The request's own charge. It is given back if the first model call is refused. */
  receipt?: Pick<ChargeReceipt, 'refund'> | undefined;
  /** The cap of a call that sets none, so that the reservation is a real bound. Default 4,096. */
  maxOutputTokens?: number;
  /** The tokens of a call's `prompt` and `tools`. Default: a generous estimate. */
  countTokens?: (params: Call['params'], model: Call['model']) => number | Promise<number>;
  /** Lowers the cap to what the caller can afford, but no further than this, instead of refusing. */
  fit?: { minOutputTokens: number } | undefined;
}

/** A model call that has been paid for in advance. */
interface Reserved {
  readonly params: Call['params'];
  /** Aborts the request to the provider, as the caller's own signal does. */
  readonly stop: AbortController;
  settle(reported: unknown, outputTokens: number): Promise<void>;
  refund(): Promise<void>;
}

/** How often `fit` tries again because others spent what it had seen. */
const FIT_ATTEMPTS = 5;

/**
 * Language-model middleware for the AI SDK. Each model call reserves the price of its prompt and its output cap, and
 * settles once, however it ends. Make one for each request.
 *
 * @example
 * const middleware = meterTokens(charges, { caller, price: (usage) => ({ spend: usage.outputTokens * 0.0015 }) });
 * streamText({ model: wrapLanguageModel({ model, middleware }), messages, abortSignal: request.signal });
 */
export function meterTokens<Id extends string, Payer extends string = string>(
  charges: ChargeMethods<Id, Payer>,
  typedOptions: MeterOptions<NoInfer<Id>, NoInfer<Payer>>,
): LanguageModelMiddleware {
  const options = typedOptions as MeterOptions;
  checkOptions('meterTokens', options, [
    'caller',
    'price',
    'receipt',
    'maxOutputTokens',
    'countTokens',
    'fit',
  ]);
  const { price, receipt, maxOutputTokens = 4096, countTokens = promptTokens, fit } = options;
  if (typeof price !== 'function') throw new TypeError('meterTokens: price must be a function.');
  checkedTokens('maxOutputTokens', maxOutputTokens, 1);
  if (fit) checkedTokens('fit.minOutputTokens', fit.minOutputTokens, 1);
  const runtime = runtimeOf(charges);
  const charge = adapterCharge(runtime, 'debt');
  const callerOf = identifier(runtime, () => options.caller);
  /** Calls that are running or have done work. */
  let made = 0;

  async function priceOf(usage: TokenUsage, model: Call['model']): Promise<Costs> {
    const costs = await price(usage, model);
    if (typeof costs !== 'object' || costs === null || Object.keys(costs).length === 0) {
      throw new TypeError(
        `meterTokens: price must give amounts by pool for ${show(model.modelId)}, not ${show(costs)}.`,
      );
    }
    for (const id in costs)
      checkedAmount(costs[id], `the price of ${show(model.modelId)}`, poolOf(runtime.pools, id).id);
    return costs;
  }

  async function pay(
    { params, model }: Call,
    inputTokens: number,
  ): Promise<{ paid: IssuedReceipt; costs: Costs; cap: number }> {
    const caller = await callerOf(undefined);
    const wanted = params.maxOutputTokens ?? maxOutputTokens;
    const least = Math.min(wanted, fit?.minOutputTokens ?? wanted);
    /** Writing to the cache and reasoning may be dearer than plain tokens. */
    async function mostFor(cap: number): Promise<Costs> {
      const plain = plainUsage(inputTokens, cap + thinkingBudget(params));
      const costs = await priceOf(plain, model);
      const dear = await priceOf(
        { ...plain, cacheWriteTokens: inputTokens, reasoningTokens: plain.outputTokens },
        model,
      );
      return Object.fromEntries(
        Object.keys({ ...costs, ...dear }).map((id) => [id, Math.max(costs[id] ?? 0, dear[id] ?? 0)]),
      );
    }
    for (let attempt = 1; ; attempt++) {
      const fits = least < wanted && !runtime.devBypass;
      const cap = fits
        ? await affordableCap(charges as unknown as ChargeMethods, caller, least, wanted, mostFor)
        : wanted;
      const costs = await mostFor(cap);
      const paid = await charge(costs, caller);
      if (paid.ok) return { paid, costs, cap };
      if (cap === least || attempt === FIT_ATTEMPTS || paid.error.code === 'CHARGE_UNAVAILABLE')
        throw new ChargeRefusedError(paid.error);
    }
  }

  async function reserve(call: Call): Promise<Reserved> {
    const { params, model } = call;
    const inputTokens = checkedTokens('the result of countTokens', await countTokens(params, model), 0);
    const { paid, costs, cap } = await pay(call, inputTokens);
    const work = new Work(runtime, paid, 'never');
    const stop = new AbortController();
    const { abortSignal } = params;
    const abort = () => stop.abort(abortSignal!.reason);
    abortSignal?.addEventListener('abort', abort);
    made++;

    function refund(): Promise<void> {
      abortSignal?.removeEventListener('abort', abort);
      made--;
      return work.end('unstarted');
    }
    async function settle(reported: unknown, outputTokens: number): Promise<void> {
      abortSignal?.removeEventListener('abort', abort);
      try {
        const estimate = plainUsage(inputTokens, Math.min(outputTokens, cap + thinkingBudget(params)));
        const actual = await priceOf(usageFrom(reported, estimate), model);
        await paid.settle({ ...Object.fromEntries(Object.keys(costs).map((id) => [id, 0])), ...actual });
      } catch (error) {
        runtime.reporter.failure('A model call could not be priced, and keeps its reservation', error);
      }
      await work.end('finished');
    }
    if (abortSignal?.aborted) await refund().then(() => abortSignal.throwIfAborted());
    return { params: { ...params, maxOutputTokens: cap, abortSignal: stop.signal }, stop, settle, refund };
  }

  /** Reserves, and then sends the request. If that fails, the call is settled or refunded here. */
  async function send<Result>(
    call: Call,
    request: (params: Call['params']) => PromiseLike<Result>,
  ): Promise<[Result, Reserved]> {
    const reserved = await reserve(call).catch(async (error) => {
      if (made === 0) await receipt?.refund();
      throw error;
    });
    try {
      return [await request(reserved.params), reserved];
    } catch (error) {
      const closing =
        reserved.stop.signal.aborted || wasAnswered(error)
          ? reserved.settle(undefined, 0)
          : reserved.refund();
      runtime.reporter.background(closing);
      await closing;
      throw error;
    }
  }

  return {
    // Version 7 takes either, and the two differ in nothing that is used here.
    specificationVersion: 'v3' as never,
    async wrapGenerate(call) {
      const [result, { settle }] = await send(call, (params) => call.model.doGenerate(params));
      await settle(result.usage, Math.ceil(contentTokens(result.content)));
      return result;
    },
    async wrapStream(call) {
      const [result, { stop, settle }] = await send(call, (params) => call.model.doStream(params));
      const { stream, ended } = meterStream(result.stream, stop, settle);
      runtime.reporter.background(ended);
      return { ...result, stream };
    },
  };
}

/** The highest cap from `least` to `most` that the caller can pay for now; `least` if there is none. */
async function affordableCap(
  charges: ChargeMethods,
  caller: Caller,
  least: number,
  most: number,
  costsOf: (cap: number) => Promise<Costs>,
): Promise<number> {
  const { pools, now } = runtimeOf(charges);
  const states = await charges.getAllChargeStates(caller).catch(() => undefined);
  if (states === undefined) return most;
  // The states are taken as they were read, with no recharge since.
  const still = states.map((state) => ({ ...state, fullAt: null }));
  async function affords(cap: number): Promise<boolean> {
    const costs = Object.entries(await costsOf(cap)).filter(([id]) => !poolOf(pools, id).dryRun);
    const time = now();
    return timeOfCosts(still, Object.fromEntries(costs), time) === time;
  }
  if (await affords(most)) return most;
  let [low, high] = [least, most];
  while (high - low > 1) {
    const middle = Math.floor((low + high) / 2);
    if (await affords(middle)) low = middle;
    else high = middle;
  }
  return low;
}

/** The SDK's Anthropic and Bedrock providers add this to the cap. */
function thinkingBudget({ providerOptions }: Call['params']): number {
  const thinking = Object(providerOptions?.anthropic?.thinking ?? providerOptions?.bedrock?.reasoningConfig);
  return thinking.type === 'enabled' ? (thinking.budgetTokens ?? 1024) : 0;
}

/** Whether the provider had begun a successful answer, and so done work, when the call failed. */
function wasAnswered(error: unknown): boolean {
  const { statusCode, name } = Object(error);
  return (
    statusCode < 400 ||
    /^AI_(JSONParse|TypeValidation|InvalidResponseData|EmptyResponseBody)Error$/.test(name)
  );
}

function checkedTokens(name: string, tokens: number, least: number): number {
  if (typeof tokens === 'number' && tokens >= least && tokens < Infinity) return Math.ceil(tokens);
  throw new TypeError(`meterTokens: ${name} must be a number, ${least} or more, not ${show(tokens)}.`);
}
