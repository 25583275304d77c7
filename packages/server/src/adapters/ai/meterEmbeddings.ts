import type { EmbeddingModelMiddleware } from 'ai';
import { ChargeRefusedError } from '../../system/ChargeRefusedError.ts';
import type { ChargeMethods } from '../../system/types.ts';
import { checkOptions } from '../../validate.ts';
import { LIKELY, textTokens } from './estimate.ts';
import { Meter, type PricedOptions, type Running } from './Meter.ts';
import { PRICED_FIELDS, wrongModel } from './options.ts';
import { countOf, plainUsage } from './usage.ts';
import { fallbackIn, rawUsageIn } from './wire.ts';

type Model = Parameters<NonNullable<EmbeddingModelMiddleware['wrapEmbed']>>[0]['model'];

/** Some tokenizers mark the start and the end of each text. */
const MARK_TOKENS = 2;

/**
 * Embedding-model middleware for the AI SDK. `price` gets the tokens as `usage.inputTokens`; the other counts are 0.
 *
 * @example
 * const middleware = meterEmbeddings(charges, { caller, price: (usage) => ({ spend: usage.inputTokens * 0.002 }) });
 * await embed({ model: wrapEmbeddingModel({ model, middleware }), value: 'Hello' });
 */
export function meterEmbeddings<Id extends string, Payer extends string = string>(
  charges: ChargeMethods<Id, Payer>,
  options: PricedOptions<Model, NoInfer<Id>, NoInfer<Payer>>,
): EmbeddingModelMiddleware {
  checkOptions(PRICED_FIELDS, options, 'meterEmbeddings');
  const meter = new Meter('meterEmbeddings', charges, options as PricedOptions<Model>);
  const refuse = ({ model }: { model: Model }) =>
    Promise.reject(wrongModel('meterEmbeddings', 'embedding', model));
  return {
    ...{ wrapGenerate: refuse, wrapStream: refuse },
    // Version 7 takes either, and the two differ in nothing that is used here.
    specificationVersion: 'v3' as never,
    async wrapEmbed(call) {
      const { model, params } = call;
      const sum = (tokensOf: (text: string) => number) =>
        Math.ceil(params.values.reduce((total, text) => total + tokensOf(text), 0));

      const likelyTokens = () => sum((text) => textTokens(text, LIKELY));

      async function reserve(): ReturnType<Parameters<typeof meter.send>[1]> {
        // No token is shorter than a byte.
        const most = sum((text) => new TextEncoder().encode(text).length + MARK_TOKENS);
        const priceOf = (tokens: number) => meter.priceOf(plainUsage(tokens, 0), model);
        const held = await meter.hold(await priceOf(most), await priceOf(likelyTokens()), model);
        if ('error' in held) throw new ChargeRefusedError(held.error);
        return held;
      }
      function settle(running: Running, result?: Awaited<ReturnType<Model['doEmbed']>>): Promise<void> {
        running.tell(result || running.stop.signal.aborted ? 'step' : 'failed');
        const tokens = countOf(result?.usage?.tokens) || likelyTokens();
        const response = {
          modelId: fallbackIn(result?.providerMetadata, model.modelId) ?? model.modelId,
          providerMetadata: result?.providerMetadata,
          providerToolCalls: {},
          rawUsage: rawUsageIn(result?.response?.body),
        };
        return running.settle(() => plainUsage(tokens, 0), response);
      }
      const request = ({ stop }: Running) => model.doEmbed({ ...params, abortSignal: stop.signal });
      const [result, running] = await meter.send(call, reserve, request, settle);
      await settle(running, result);
      return result;
    },
  };
}
