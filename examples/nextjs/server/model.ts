import { openai } from '@ai-sdk/openai';
import { simulateReadableStream, type wrapLanguageModel } from 'ai';

type Model = Parameters<typeof wrapLanguageModel>[0]['model'];

const SCRIPT =
  `This is a scripted answer, so that the example runs without a provider key. It is metered like a real
one: the price of the longest answer was reserved before the first word, and the rest comes back after the last.
Press Stop to pay for the prompt and these few words only.`.split(/\s+/);

const scripted = {
  specificationVersion: 'v3',
  provider: 'example',
  modelId: 'scripted',
  supportedUrls: {},
  doGenerate: () => Promise.reject(new Error('The scripted model only streams.')),
  async doStream({ maxOutputTokens }) {
    const words = SCRIPT.slice(0, maxOutputTokens);
    const usage = {
      inputTokens: { total: 50, noCache: 50, cacheRead: 0, cacheWrite: 0 },
      outputTokens: { total: words.length, text: words.length, reasoning: 0 },
    };
    const chunks = [
      { type: 'text-start' as const, id: 'answer' },
      ...words.map((word) => ({ type: 'text-delta' as const, id: 'answer', delta: `${word} ` })),
      { type: 'text-end' as const, id: 'answer' },
      { type: 'finish' as const, finishReason: { unified: 'stop' as const, raw: undefined }, usage },
    ];
    return { stream: simulateReadableStream({ chunks, chunkDelayInMs: 50 }) };
  },
} satisfies Model;

export const model: Model = process.env.OPENAI_API_KEY
  ? openai(process.env.OPENAI_MODEL ?? 'gpt-4o-mini')
  : scripted;
