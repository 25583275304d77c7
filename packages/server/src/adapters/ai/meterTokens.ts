import type { LanguageModelMiddleware } from 'ai';
import { ChargeRefusedError } from '../../system/ChargeRefusedError.ts';
import { show } from '../../system/show.ts';
import type { ChargeMethods, Costs } from '../../system/types.ts';
import { checkOptions } from '../checkOptions.ts';
import { Answer } from './Answer.ts';
import { affordableCap } from './affordableCap.ts';
import { GENEROUS, LIKELY, promptTokens } from './estimate.ts';
import {
  checkedTokens,
  Meter,
  type PricedOptions,
  type Reservation,
  type Running,
  rounded,
} from './Meter.ts';
import { meterStream } from './meterStream.ts';
import { extrasOf } from './providers.ts';
import { plainUsage } from './usage.ts';
import { withDefaultCap } from './withDefaultCap.ts';

type Call = Parameters<NonNullable<LanguageModelMiddleware['wrapStream']>>[0];

/** Options of `meterTokens`. */
export interface MeterOptions<Id extends string = string, Payer extends string = string>
  extends PricedOptions<Call['model'], Id, Payer> {
  /** The cap of a call that sets none, so that the reservation is a real bound. Default 4,096. */
  maxOutputTokens?: number;
  /** All the input tokens of a call, also those that the provider has stored. Default: an estimate. */
  countTokens?: (params: Call['params'], model: Call['model']) => number | Promise<number>;
  /** Lowers the cap to what the caller can afford, but no further than this, instead of refusing. */
  fit?: { minOutputTokens: number } | undefined;
}

/** How often `fit` tries again because others spent what it had seen. */
const FIT_ATTEMPTS = 5;
/** If the price of this many tokens is moved by rounding, the pool's unit is too large, and that is warned of. */
const TOKENS_WORTH_COUNTING = 1000;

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
  const { maxOutputTokens = 4096, countTokens, fit } = options;
  const meter = new Meter('meterTokens', charges, options);
  checkedTokens('meterTokens: maxOutputTokens', maxOutputTokens, 1);
  if (fit) checkedTokens('meterTokens: fit.minOutputTokens', fit.minOutputTokens, 1);
  const { reporter, now, devBypass } = meter.runtime;

  /** Makes one model call. `settle` must be called once its answer has ended. */
  async function send<Result>(
    call: Call,
    request: (params: Call['params']) => PromiseLike<Result>,
  ): Promise<{ result: Result; answer: Answer; stop: AbortController; settle(): Promise<void> }> {
    const { params, model } = call;
    const extras = extrasOf(params, model);
    const wanted = params.maxOutputTokens ?? maxOutputTokens;
    let cap = wanted;
    let counted: number | undefined;
    let answer: Answer;

    /** Writing to the cache and reasoning may be dearer than plain tokens. */
    async function mostFor(inputTokens: number, outputTokens: number): Promise<Costs> {
      const plain = plainUsage(inputTokens, outputTokens);
      const costs = await meter.priceOf(plain, model);
      const dear = await meter.priceOf(
        { ...plain, cacheWriteTokens: inputTokens, reasoningTokens: outputTokens },
        model,
      );
      const most = Object.fromEntries(
        Object.keys({ ...costs, ...dear }).map((id) => [id, Math.max(costs[id] ?? 0, dear[id] ?? 0)]),
      );
      return outputTokens < TOKENS_WORTH_COUNTING ? rounded(most) : most;
    }

    async function reserve(): Promise<Reservation> {
      if (countTokens)
        counted = checkedTokens(
          'meterTokens: the result of countTokens',
          await countTokens(params, model),
          0,
        );
      const input = (counted ?? promptTokens(params, extras, GENEROUS)) * extras.rounds;
      const costsOf = (tokens: number) => mostFor(input, extras.outputFor(tokens));
      const least = Math.min(wanted, fit?.minOutputTokens ?? wanted);
      for (let attempt = 1; ; attempt++) {
        if (least < wanted && !devBypass)
          cap = await affordableCap(
            charges as unknown as ChargeMethods,
            await meter.caller(),
            least,
            wanted,
            costsOf,
          );
        const held = await meter.hold(await costsOf(cap));
        if (!('error' in held)) return held;
        if (cap === least || attempt === FIT_ATTEMPTS || held.error.code === 'CHARGE_UNAVAILABLE')
          throw new ChargeRefusedError(held.error);
      }
    }

    function start({ stop }: Running): PromiseLike<Result> {
      answer = new Answer(model.modelId, extras, now);
      const given = { ...params, abortSignal: stop.signal };
      return request(
        params.maxOutputTokens === undefined
          ? withDefaultCap(given, cap, model)
          : { ...given, maxOutputTokens: cap },
      );
    }

    function settle(running: Running): Promise<void> {
      if (answer.wasRejected) return running.refund();
      checkAnswer(call, answer, cap);
      const likelyInput = () => counted ?? promptTokens(params, extras, LIKELY);
      return running.settle(
        () => answer.usage(likelyInput, extras.outputFor(cap), running.stop.signal.aborted),
        answer.response,
      );
    }

    const [result, running] = await meter.send(call, reserve, start, settle);
    return { result, answer: answer!, stop: running.stop, settle: () => settle(running) };
  }

  function checkAnswer(
    { params, model }: Call,
    { finishReason, hasUsage, hasContent }: Answer,
    cap: number,
  ): void {
    if (finishReason === 'length' && !hasContent && cap !== params.maxOutputTokens)
      reporter.mistake(
        `empty ${model.modelId}`,
        `${show(model.modelId)} spent all ${cap} output tokens before it began to answer. meterTokens set that cap: raise its maxOutputTokens, or fit.minOutputTokens, or the call's own.`,
      );
    if (finishReason !== undefined && finishReason !== 'error' && hasContent && !hasUsage)
      reporter.mistake(
        `no usage ${model.provider}`,
        `Provider ${show(model.provider)} reported no usage, so its calls are billed by estimate. With createOpenAICompatible, set includeUsage: true.`,
      );
  }

  return {
    // Version 7 takes either, and the two differ in nothing that is used here.
    specificationVersion: 'v3' as never,
    async wrapGenerate(call) {
      const { result, answer, settle } = await send(call, (params) => call.model.doGenerate(params));
      const ending = [
        { ...result.response, type: 'response-metadata' },
        { ...result, type: 'finish' },
      ];
      for (const part of [...(result.content ?? []), ...ending]) answer.hear(part);
      await settle();
      return result;
    },
    async wrapStream(call) {
      // Only the raw chunks tell the usage before the end.
      const withChunks = { ...call, params: { ...call.params, includeRawChunks: true } };
      const { result, answer, stop, settle } = await send(withChunks, (params) =>
        call.model.doStream(params),
      );
      function hear(part: { type: string }): boolean {
        answer.hear(part);
        return part.type !== 'raw' || call.params.includeRawChunks === true;
      }
      const { stream, ended } = meterStream(result.stream, stop, hear, settle);
      reporter.background(ended);
      return { ...result, stream };
    },
  };
}
