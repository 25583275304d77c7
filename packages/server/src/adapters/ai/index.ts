export { meterEmbeddings } from './meterEmbeddings.ts';
export { type MeterOptions, meterTokens } from './meterTokens.ts';
export { refusalText } from './refusalText.ts';
export type { ModelResponse, TokenUsage } from './usage.ts';
