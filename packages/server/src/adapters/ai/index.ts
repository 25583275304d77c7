export { type MeterOptions, meterTokens } from './meterTokens.ts';
export { refusalText } from './refusalText.ts';
export type { TokenUsage } from './usage.ts';
