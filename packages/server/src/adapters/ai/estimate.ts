// Generous estimates, for when no tokenizer is at hand. English runs at about four characters a token.

/** Roles and separators around a message; and the instructions that providers add for tools. */
const [MESSAGE_TOKENS, TOOL_USE_TOKENS] = [4, 400];
/** The least for an image or another file. One that is only linked may be a long document. */
const [FILE_TOKENS, LINKED_FILE_TOKENS] = [5000, 20_000];
/** Of a document or a recording, which are mostly not text. */
const BYTES_A_TOKEN = 10;

const utf8 = new TextEncoder();

/** A third of a token for each letter or space, and a half for each byte of anything else. Not rounded. */
export function textTokens(text: string): number {
  const others = text.replace(/[a-zA-Z ]+/g, '');
  return (text.length - others.length) / 3 + utf8.encode(others).length / 2;
}

/** The tokens of a call's messages, files, tools and response schema. */
export function promptTokens({
  prompt,
  tools = [],
  responseFormat,
}: {
  prompt: unknown[];
  tools?: unknown[];
  responseFormat?: unknown;
}): number {
  const definitions = [...tools, responseFormat].map((definition) =>
    textTokens(JSON.stringify(definition) ?? ''),
  );
  const messages = prompt.map((message) => MESSAGE_TOKENS + contentTokens(Object(message).content));
  return Math.ceil(
    [...definitions, ...messages].reduce(
      (sum, tokens) => sum + tokens,
      tools.length > 0 ? TOOL_USE_TOKENS : 0,
    ),
  );
}

/** The tokens of a message's or an answer's content. */
export function contentTokens(content: unknown): number {
  if (typeof content === 'string') return textTokens(content);
  if (Array.isArray(content)) return content.reduce((sum, part) => sum + contentTokens(part), 0);
  const part = Object(content);
  if (typeof part.text === 'string') return textTokens(part.text);
  if (/^(file|image|media)/.test(part.type)) return fileTokens(part);
  return part.output?.type === 'content'
    ? contentTokens(part.output.value)
    : textTokens(JSON.stringify(content) ?? '');
}

function fileTokens({
  type,
  mediaType = type,
  data,
}: {
  type: string;
  mediaType?: string;
  data?: unknown;
}): number {
  // Version 7 wraps the data.
  const inner = Object(data).data ?? data;
  if (typeof Object(data).text === 'string') return textTokens(Object(data).text);
  if (mediaType.startsWith('image')) return FILE_TOKENS;
  const bytes = typeof inner === 'string' ? inner.length * 0.75 : Object(inner).byteLength;
  if (bytes === undefined) return LINKED_FILE_TOKENS;
  return /^text|json|xml/.test(mediaType) ? bytes / 2 : Math.max(FILE_TOKENS, bytes / BYTES_A_TOKEN);
}
