import type { LanguageModelMiddleware } from 'ai';
import { show } from '../../show.ts';
import { ChargeRefusedError } from '../../system/ChargeRefusedError.ts';
import type { ChargeMethods, Costs } from '../../system/types.ts';
import { checkOptions } from '../../validate.ts';
import { Answer } from './Answer.ts';
import { affordableCap } from './affordableCap.ts';
import { GENEROUS, LIKELY, promptTokens } from './estimate.ts';
import type { Outcome, Teller } from './followOutcome.ts';
import { Meter, type PricedOptions, type Reservation, type Running, rounded } from './Meter.ts';
import { meterStream } from './meterStream.ts';
import { checkedTokens, TOKEN_FIELDS, wrongModel } from './options.ts';
import { extrasOf, ownCapOf } from './providers.ts';
import { plainUsage } from './usage.ts';
import { parsed } from './valuesAt.ts';
import { withCap } from './withCap.ts';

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
  /** Whether the model reasons out of sight, which a call that is stopped must pay for. Default: read from the call. */
  hiddenReasoning?: boolean | undefined;
  /** Output to hold beyond the cap, for a provider such as xAI, whose cap leaves out reasoning. Default 0. */
  extraOutputTokens?: number | undefined;
}

/** A model call that the provider has accepted. `settle` must be called once its answer has ended. */
interface Sent<Result> {
  readonly result: Result;
  readonly answer: Answer;
  readonly stop: AbortController;
  readonly tell: Teller;
  settle(): Promise<void>;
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
  checkOptions(TOKEN_FIELDS, options, 'meterTokens');
  const { maxOutputTokens = 4096, extraOutputTokens = 0, countTokens, fit } = options;
  const hiddenReasoning = options.hiddenReasoning ?? undefined;
  if (fit) checkedTokens('meterTokens: fit.minOutputTokens', fit.minOutputTokens, 1);
  const meter = new Meter('meterTokens', charges, options);
  const { reporter, now, devBypass } = meter.runtime;

  /** Makes one model call. */
  async function send<Result extends { request?: { body?: unknown } }>(
    call: Call,
    isStream: boolean,
    request: (params: Call['params']) => PromiseLike<Result>,
  ): Promise<Sent<Result>> {
    const { params, model } = call;
    const extras = extrasOf(params, model);
    const wanted = params.maxOutputTokens ?? Math.min(Math.ceil(maxOutputTokens), ownCapOf(params, model));
    let cap = wanted;
    /** Below `cap` if an inner middleware has lowered it. */
    let givenCap = cap;
    let counted: number | undefined;
    let answer: Answer;
    let body: unknown;
    const likelyInput = () => counted ?? promptTokens(params, extras, LIKELY);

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
      if (!Array.isArray(params.prompt)) throw wrongModel('meterTokens', 'language', model);
      if (countTokens)
        counted = checkedTokens(
          'meterTokens: the result of countTokens',
          await countTokens(params, model),
          0,
        );
      const input = (counted ?? promptTokens(params, extras, GENEROUS)) * extras.rounds;
      const costsOf = (tokens: number) => mostFor(input, extras.outputFor(tokens) + extraOutputTokens);
      const ofInput = await meter.priceOf(plainUsage(likelyInput(), 0), model);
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
        const held = await meter.hold(await costsOf(cap), ofInput, model);
        if (!('error' in held)) return held;
        if (cap === least || attempt === FIT_ATTEMPTS || held.error.code === 'CHARGE_UNAVAILABLE')
          throw new ChargeRefusedError(held.error);
      }
    }

    async function start({ stop }: Running): Promise<Result> {
      answer = new Answer({ params, model, hiddenReasoning }, now);
      try {
        return await request(
          withCap({ ...params, abortSignal: stop.signal }, cap, model, (given) => (givenCap = given)),
        );
      } catch (error) {
        answer.hearThrown(error);
        throw error;
      }
    }

    /** A time limit that runs out before any output is the model's failure, and not the caller's Stop. */
    function outcomeOfStop({ reason }: AbortSignal): Outcome {
      return Object(reason).name === 'TimeoutError' && !answer.hasContent ? 'failed' : 'answered';
    }

    function settle(running: Running): Promise<void> {
      const wasStopped = running.stop.signal.aborted;
      const outcome =
        wasStopped && answer.finishReason === undefined ? outcomeOfStop(running.stop.signal) : answer.outcome;
      running.tell(outcome);
      if (answer.wasRejected) return running.refund();
      checkAnswer(call, answer, cap);
      if (isStream && answer.hasUnforeseenReasoning(body))
        reporter.mistake(
          `reasons ${model.modelId}`,
          `${show(model.modelId)} reasons out of sight, and neither its request nor its stream shows that. A caller who presses Stop gets the reasoning free. Give meterTokens hiddenReasoning: true.`,
        );
      const sent = extras.outputIn(body);
      const ending = {
        wasStopped,
        body,
        mostOutput: (sent ?? extras.outputFor(cap)) + extraOutputTokens,
        surelyAllowed: (sent ?? Math.min(givenCap, extras.lowestCap)) + extraOutputTokens,
      };
      return running.settle(() => answer.usage(likelyInput, ending), answer.response);
    }

    const [result, running] = await meter.send(call, reserve, start, settle);
    body = parsed(result.request?.body);
    return { result, answer: answer!, stop: running.stop, tell: running.tell, settle: () => settle(running) };
  }

  function checkAnswer(
    { params, model }: Call,
    { finishReason, hasUsage, hasContent }: Answer,
    cap: number,
  ): void {
    if (
      finishReason === 'length' &&
      !hasContent &&
      cap !== (params.maxOutputTokens ?? ownCapOf(params, model))
    )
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
    ...{ wrapEmbed: ({ model }: Call) => Promise.reject(wrongModel('meterTokens', 'language', model)) },
    // Version 7 takes either, and the two differ in nothing that is used here.
    specificationVersion: 'v3' as never,
    async wrapGenerate(call) {
      const { result, answer, settle } = await send(call, false, (params) => call.model.doGenerate(params));
      const rawValue = result.response?.body;
      const parts = [
        ...(result.content ?? []),
        { type: 'raw', rawValue },
        // A gateway's package leaves the metadata that it was sent in the body.
        { ...Object(rawValue).response, ...result.response, type: 'response-metadata' },
        { ...result, type: 'finish' },
      ];
      for (const part of parts) answer.hear(part);
      await settle();
      return result;
    },
    async wrapStream(call) {
      // Only the raw chunks tell the usage before the end.
      const withChunks = { ...call, params: { ...call.params, includeRawChunks: true } };
      const { result, answer, stop, tell, settle } = await send(withChunks, true, (params) =>
        call.model.doStream(params),
      );
      let isEmpty = true;
      function hear(part: { type: string }): boolean {
        isEmpty &&= part.type === 'stream-start' || part.type === 'finish';
        // The client may hang up on reading this, before the stream has ended.
        if (part.type === 'error' && !stop.signal.aborted) tell('failed');
        answer.hear(part);
        return part.type !== 'raw' || call.params.includeRawChunks === true;
      }
      const { stream, ended } = meterStream(result, stop, hear, (isWhole) => {
        // A rejection that is sent as plain JSON with a 200 reads as a stream with no chunks.
        if (isWhole && isEmpty) answer.hear({ type: 'error' });
        return settle();
      });
      reporter.background(ended);
      return { ...result, stream };
    },
  };
}
