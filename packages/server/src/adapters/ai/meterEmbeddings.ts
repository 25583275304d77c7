import type { EmbeddingModelMiddleware } from 'ai';
import { ChargeRefusedError } from '../../system/ChargeRefusedError.ts';
import type { ChargeMethods } from '../../system/types.ts';
import { checkOptions } from '../checkOptions.ts';
import { LIKELY, textTokens } from './estimate.ts';
import { Meter, type PricedOptions, type Running } from './Meter.ts';
import { countOf, plainUsage } from './usage.ts';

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
  checkOptions('meterEmbeddings', options, ['caller', 'price', 'receipt']);
  const meter = new Meter('meterEmbeddings', charges, options as PricedOptions<Model>);
  return {
    // Version 7 takes either, and the two differ in nothing that is used here.
    specificationVersion: 'v3' as never,
    async wrapEmbed(call) {
      const { model, params } = call;
      const sum = (tokensOf: (text: string) => number) =>
        Math.ceil(params.values.reduce((total, text) => total + tokensOf(text), 0));

      async function reserve(): ReturnType<Parameters<typeof meter.send>[1]> {
        // No token is shorter than a byte.
        const most = sum((text) => new TextEncoder().encode(text).length + MARK_TOKENS);
        const held = await meter.hold(await meter.priceOf(plainUsage(most, 0), model));
        if ('error' in held) throw new ChargeRefusedError(held.error);
        return held;
      }
      function settle(running: Running, result?: Awaited<ReturnType<Model['doEmbed']>>): Promise<void> {
        const tokens = countOf(result?.usage?.tokens) || sum((text) => textTokens(text, LIKELY));
        const response = {
          modelId: model.modelId,
          providerMetadata: result?.providerMetadata,
          providerToolCalls: {},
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
