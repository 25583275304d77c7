/** What a model call used. The first two are totals, which include the other three. */
export interface TokenUsage {
  inputTokens: number;
  outputTokens: number;
  cacheReadTokens: number;
  cacheWriteTokens: number;
  reasoningTokens: number;
}

/** What `price` learns of an answer, beyond its usage. */
export interface ModelResponse {
  /** The model that answered, which behind a router is not the one that was asked for. */
  modelId: string;
  /** By provider. A gateway reports its cost here. */
  providerMetadata: Record<string, Record<string, unknown>> | undefined;
  /** How often the provider ran each of its own tools, by name. */
  providerToolCalls: Record<string, number>;
}

export function plainUsage(inputTokens: number, outputTokens: number): TokenUsage {
  return { inputTokens, outputTokens, cacheReadTokens: 0, cacheWriteTokens: 0, reasoningTokens: 0 };
}

/** 0 for anything that is no count. */
export function countOf(value: unknown): number {
  return typeof value === 'number' && value > 0 && value < Infinity ? value : 0;
}

/** The SDK's report, with 0 for what it leaves out. */
export function usageFrom(reported: unknown): TokenUsage {
  const { inputTokens: input, outputTokens: output, raw } = Object(reported);
  const inputTokens = countOf(input?.total ?? input);
  const outputTokens = countOf(output?.total ?? output);
  const reasoningTokens = countOf(output?.reasoning);
  // Some providers count reasoning beside the output, not in it. Their grand total shows that.
  const uncounted = inputTokens > 0 ? countOf(raw?.total_tokens - inputTokens - outputTokens) : 0;
  const isBeside = reasoningTokens > outputTokens;
  return {
    inputTokens,
    outputTokens: outputTokens + Math.max(uncounted, isBeside ? reasoningTokens : 0),
    cacheReadTokens: countOf(input?.cacheRead),
    cacheWriteTokens: countOf(input?.cacheWrite),
    reasoningTokens: reasoningTokens || uncounted,
  };
}
