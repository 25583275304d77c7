/** What a model call used. The first two are totals, which include the other three. */
export interface TokenUsage {
  inputTokens: number;
  outputTokens: number;
  cacheReadTokens: number;
  cacheWriteTokens: number;
  reasoningTokens: number;
}

export function plainUsage(inputTokens: number, outputTokens: number): TokenUsage {
  return { inputTokens, outputTokens, cacheReadTokens: 0, cacheWriteTokens: 0, reasoningTokens: 0 };
}

/** What the provider reported, with the estimate for each total that it left out. No call reads or writes for nothing. */
export function usageFrom(reported: unknown, estimate: TokenUsage): TokenUsage {
  const { inputTokens: input, outputTokens: output } = Object(reported);
  const count = (value: unknown) => (typeof value === 'number' && value > 0 && value < Infinity ? value : 0);
  return {
    inputTokens: count(input?.total ?? input) || estimate.inputTokens,
    outputTokens: count(output?.total ?? output) || estimate.outputTokens,
    cacheReadTokens: count(input?.cacheRead),
    cacheWriteTokens: count(input?.cacheWrite),
    reasoningTokens: count(output?.reasoning),
  };
}
