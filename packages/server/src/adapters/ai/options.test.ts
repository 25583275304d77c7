import { createOpenAI } from '@ai-sdk/openai';
import { meterEmbeddings, meterTokens } from '@chargepool/server/ai';
import {
  embed,
  experimental_generateSpeech,
  generateImage,
  generateText,
  wrapEmbeddingModel,
  wrapImageModel,
  wrapLanguageModel,
} from 'ai';
import { expect, test } from 'vitest';
import { startBillingProvider } from '../../../test/billingProviders.ts';
import { BOOKS, price, setUp } from '../../../test/meteredCall.ts';

const promised = (value) => Promise.resolve(value);

test.each([
  ['price', [undefined, 3, { spend: 1 }, promised(price)]],
  ['caller', [true, () => 'ann', ['ann'], new Request('http://localhost'), new Map(), Symbol('ann')]],
  ['receipt', ['paid', {}, { ok: false }, () => {}, promised({ refund() {} })]],
  ['maxOutputTokens', ['100', null, 0, NaN, Infinity, promised(1)]],
  ['extraOutputTokens', ['100', -1, NaN, promised(1)]],
  ['hiddenReasoning', ['true', 1, () => true, promised(true)]],
  ['countTokens', [100, 0, 'count', {}, promised(1)]],
  ['fit', [true, 100, 0, [], {}, { minOutputTokens: '1' }, promised({ minOutputTokens: 1 })]],
])('a wrong %s is refused by name', (name, values) => {
  const { charges } = setUp();
  for (const value of values) {
    expect(() => meterTokens(charges, { price, [name]: value })).toThrow(
      new RegExp(`^meterTokens: ${name}\\S* must be`),
    );
    expect(() => meterEmbeddings(charges, { price, [name]: value })).toThrow(name);
  }
});

test('options that are missing or promised are refused, and null or false leaves one out', () => {
  const { charges } = setUp();
  expect(() => meterTokens(charges)).toThrow('meterTokens: the options must be an object');
  expect(() => meterTokens(charges, promised({ price }))).toThrow('is an await missing?');
  for (const off of [null, false])
    expect(meterTokens(charges, { price, receipt: off, countTokens: off, fit: off })).toBeDefined();
});

async function setUpOpenAI() {
  const message = { role: 'assistant', content: 'Hi' };
  const json = { choices: [{ index: 0, message }], usage: { prompt_tokens: 7, completion_tokens: 3 } };
  const { url, seen } = await startBillingProvider('OpenAI chat', 'finished', BOOKS, { json });
  const { charges } = setUp(10_000);
  const openai = createOpenAI({ baseURL: url, apiKey: 'test' });
  const ask = (options) =>
    generateText({
      model: wrapLanguageModel({
        model: openai.chat('small'),
        middleware: meterTokens(charges, { price, ...options }),
      }),
      prompt: 'Hi',
    });
  return { charges, openai, seen, ask };
}

test.each([
  { caller: promised('ann') },
  { caller: promised({ subject: 'ann' }) },
  { caller: 'ann', price: async (usage) => price(usage), countTokens: async () => 7 },
])('a promise that can be awaited is, and the caller pays (%#)', async (options) => {
  const { charges, ask } = await setUpOpenAI();
  await ask(options);
  expect((await charges.getChargeState('spend', { subject: 'ann' })).current).toBe(9990);
});

test.each([
  [() => ({ price: () => ({ spend: promised(1) }) }), 'the price of "small"'],
  [() => ({ caller: { subject: promised('ann') } }), 'subject'],
  [() => ({ caller: { subject: 'ann', limits: promised({}) } }), 'limits'],
  [() => ({ caller: { subject: 'ann', subjects: promised({}) } }), 'subjects'],
  [() => ({ caller: Promise.reject(new Error('signed out')) }), 'signed out'],
])('any other throws, and no call is made (%#)', async (options, cause) => {
  const { ask, seen } = await setUpOpenAI();
  await expect(async () => ask(options())).rejects.toThrow(cause);
  expect(seen.requests).toEqual([]);
});

test('a model of another kind is refused before it runs, with what to do instead', async () => {
  const { charges, openai, seen } = await setUpOpenAI();
  const [tokens, embeddings] = [meterTokens(charges, { price }), meterEmbeddings(charges, { price })];
  const calls = [
    ...[tokens, embeddings].map(
      (middleware) => () =>
        generateImage({
          model: wrapImageModel({ model: openai.image('paint'), middleware }),
          prompt: 'A cat',
        }),
    ),
    () =>
      experimental_generateSpeech({
        model: wrapLanguageModel({ model: openai.speech('say'), middleware: tokens }),
        text: 'Hi',
      }),
    () =>
      embed({ model: wrapEmbeddingModel({ model: openai.embedding('e'), middleware: tokens }), value: 'Hi' }),
    () =>
      generateText({
        model: wrapLanguageModel({ model: openai.chat('c'), middleware: embeddings }),
        prompt: 'Hi',
      }),
  ];
  for (const made of calls) await expect(made()).rejects.toThrow(/is not one\..*hold the price.*settle/);
  expect(seen.requests).toEqual([]);
});
