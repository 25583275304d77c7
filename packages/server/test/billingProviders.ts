// Loopback servers that speak each provider's wire format, and keep their own books.
import { json } from 'node:stream/consumers';
import { createAnthropic } from '@ai-sdk/anthropic';
import { createGoogleGenerativeAI } from '@ai-sdk/google';
import { createOpenAI } from '@ai-sdk/openai';
import { createOpenAICompatible } from '@ai-sdk/openai-compatible';
import { listen } from '@chargepool/testkit';
import { onTestFinished } from 'vitest';

const apiKey = 'test';
export const TEXT = 'the answer is thirty long here';

const chat = (isReasoningApart) => ({
  mostOutput: (body) => (body.max_completion_tokens ?? body.max_tokens) * (body.n ?? 1),
  start: () => [{ id: 'r', model: 'routed', choices: [{ index: 0, delta: { role: 'assistant' } }] }],
  text: () => [{ choices: [{ index: 0, delta: { content: TEXT } }] }],
  end: ({ input, cached, output, reasoning }) => [
    { choices: [{ index: 0, delta: {}, finish_reason: 'stop' }] },
    {
      choices: [],
      usage: {
        ...{ prompt_tokens: input, completion_tokens: output + (isReasoningApart ? 0 : reasoning) },
        total_tokens: input + output + reasoning,
        prompt_tokens_details: { cached_tokens: cached },
        completion_tokens_details: { reasoning_tokens: reasoning },
      },
    },
  ],
  error: [{ error: { message: 'overloaded', type: 'server_error', code: 'server_error' } }],
});

const googleChunk = ({ input, cached, output, reasoning }, text, finishReason?) => ({
  candidates: [{ content: { role: 'model', parts: [{ text }] }, finishReason }],
  usageMetadata: {
    promptTokenCount: input,
    cachedContentTokenCount: cached,
    candidatesTokenCount: output,
    thoughtsTokenCount: reasoning,
  },
});

/** `reportsEarly` is what a format has told of the usage once its text has begun. */
export const FORMATS = {
  'OpenAI chat': {
    ...chat(false),
    model: (baseURL, id, name) => createOpenAI({ baseURL, apiKey, name }).chat(id),
  },
  'OpenAI-compatible': {
    ...chat(true),
    model: (baseURL, id, name = 'acme') => createOpenAICompatible({ baseURL, name, includeUsage: true })(id),
  },
  'OpenAI responses': {
    model: (baseURL, id, name) => createOpenAI({ baseURL, apiKey, name }).responses(id),
    mostOutput: (body) => body.max_output_tokens,
    start: () => [{ type: 'response.created', response: { id: 'r', created_at: 1, model: 'routed' } }],
    text: () => [
      { type: 'response.output_item.added', output_index: 0, item: { type: 'message', id: 'm' } },
      { type: 'response.output_text.delta', item_id: 'm', output_index: 0, delta: TEXT },
    ],
    end: ({ input, cached, output, reasoning }) => [
      {
        type: 'response.completed',
        response: {
          usage: {
            ...{ input_tokens: input, output_tokens: output + reasoning },
            input_tokens_details: { cached_tokens: cached },
            output_tokens_details: { reasoning_tokens: reasoning },
          },
        },
      },
    ],
    error: [
      {
        type: 'error',
        sequence_number: 0,
        error: { type: 'server_error', code: 'server_error', message: 'overloaded' },
      },
    ],
  },
  Anthropic: {
    model: (baseURL, id, name) => createAnthropic({ baseURL, apiKey, name })(id),
    reportsEarly: 'input',
    mostOutput: (body) =>
      [body, ...(body.fallbacks ?? [])].reduce((sum, hop) => sum + (hop.max_tokens ?? body.max_tokens), 0),
    start: ({ input, cached }) => [
      {
        type: 'message_start',
        message: {
          id: 'r',
          model: 'routed',
          usage: { input_tokens: input - cached, cache_read_input_tokens: cached },
        },
      },
    ],
    text: () => [
      { type: 'content_block_start', index: 0, content_block: { type: 'text', text: '' } },
      { type: 'content_block_delta', index: 0, delta: { type: 'text_delta', text: TEXT } },
    ],
    end: ({ output, reasoning }) => [
      { type: 'content_block_stop', index: 0 },
      {
        type: 'message_delta',
        delta: { stop_reason: 'end_turn' },
        usage: { output_tokens: output + reasoning },
      },
      { type: 'message_stop' },
    ],
    error: [{ type: 'error', error: { type: 'overloaded_error', message: 'overloaded' } }],
  },
  Google: {
    model: (baseURL, id, name) => createGoogleGenerativeAI({ baseURL, apiKey, name })(id),
    reportsEarly: 'all',
    mostOutput: ({ generationConfig }) => generationConfig.maxOutputTokens,
    start: () => [],
    text: (books) => [googleChunk(books, TEXT)],
    end: (books) => [googleChunk(books, '', 'STOP')],
    error: [{ error: { code: 503, message: 'overloaded', status: 'UNAVAILABLE' } }],
  },
};

/**
 * `ending` is how the server treats a request. `books` is what it bills for one that it works on. It reads the prompt
 * at once, and has written its output once it has sent the text.
 */
export async function startBillingProvider(format, ending, books) {
  const { mostOutput, start, text, end, error } = FORMATS[format];
  const seen = {
    requests: [],
    mostOutput: 0,
    billed: { input: 0, cached: 0, output: 0, reasoning: 0 },
    cut() {},
  };
  const server = await listen(async (request, response) => {
    const body = await json(request);
    const send = (events) =>
      new Promise((sent) =>
        response.write(events.map((event) => `data: ${JSON.stringify(event)}\n\n`).join(''), sent),
      );
    seen.mostOutput = mostOutput(body);
    seen.cut = () => response.destroy();
    seen.requests.push(body);
    if (ending === 'rejected')
      return response
        .writeHead(400)
        .end('{"type":"error","error":{"type":"no","message":"no","code":400,"status":"NO"}}');
    if (ending !== 'an error in a 200')
      Object.assign(seen.billed, { input: books.input, cached: books.cached });
    if (ending === 'lost before the answer') return response.destroy();
    if (ending === 'stopped early') return undefined;
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    if (ending === 'an error in a 200') return send(error).then(() => response.end());
    Object.assign(seen.billed, books);
    await send([...start(books), ...text(books)]);
    if (ending === 'finished') await send(end(books)).then(() => response.end());
  });
  onTestFinished(server.stop);
  return { url: server.url, seen };
}
