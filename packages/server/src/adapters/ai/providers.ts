import { countOf, type TokenUsage } from './usage.ts';

// All that the middleware knows of single providers. Options are looked for under every name in `providerOptions`,
// because a provider can be given any name, and openai-compatible sends unknown options on as they are.

/** Paths into one provider's options, by what they do to a request. `*` stands for each item of a list. */
const OPTIONS = {
  replacesCap: [
    ...['maxCompletionTokens', 'max_completion_tokens', 'maxTokens', 'max_tokens', 'maxOutputTokens'],
    ...[
      'max_output_tokens',
      'max_new_tokens',
      'fallbacks.*.max_tokens',
      'additionalModelRequestFields.max_tokens',
    ],
  ],
  addsToCap: [
    ...[
      'thinking.budgetTokens',
      'thinking.budget_tokens',
      'reasoningConfig.budgetTokens',
      'reasoning.max_tokens',
    ],
    ...['thinkingConfig.thinkingBudget', 'thinking_budget', 'thinkingBudget'],
  ],
  multipliesOutput: ['n', 'best_of', 'candidateCount'],
  /** The provider may answer the whole request once more for each of these. */
  repeatsRequest: ['fallbacks.*', 'contextManagement.edits.*.type=compact_20260112'],
  /** Tokens of it that the model does not use are billed as output. */
  predictsOutput: ['prediction'],
  addsStoredInput: [
    ...['previousResponseId', 'previous_response_id', 'conversation', 'previousInteractionId'],
    ...['cachedContent', 'thread.previousMessageId', 'continuationToken'],
  ],
  runsTools: ['mcpServers.*'],
  /** With no budget, Anthropic's provider asks for 1,024. */
  enablesThinking: ['thinking.type=enabled', 'reasoningConfig.type=enabled'],
  asksToReason: [
    'reasoningEffort',
    'reasoning_effort',
    'reasoning.effort',
    'thinkingConfig.thinkingLevel',
    'thinking.type=adaptive',
  ],
} as const;

const MODELS = {
  /** The SDK's `reasoning` becomes a share of these models' longest answer, on top of the cap. */
  budgetsThinking: /anthropic|claude|minimax|\.messages /,
  thinksWithinCap: /claude-[a-z]+-(4[-.][6-9]|[5-9])/,
  reasonsUnasked: /[ /](o\d|gpt-[5-9](?!.*chat)|gemini-(2\.5|[3-9])(?!.*lite)|grok-[4-9](?!.*non-reasoning))/,
  /** What they stream of their reasoning is a summary. */
  summarises: /anthropic|claude|gemini|\.responses |[ /](o\d|gpt-[5-9])/,
};
const LONGEST_ANSWER = 64_000;
const REASONING_SHARES: Record<string, number> = {
  minimal: 0.02,
  low: 0.1,
  medium: 0.3,
  high: 0.6,
  xhigh: 0.9,
  max: 0.95,
};
/** Tools that the provider runs itself, and whose results it reads as input. */
const READING_TOOLS = /search|fetch|url_context|code_(execution|interpreter)|mcp|advisor/;

/** Where the chunks of each wire format have the usage so far. Counts that lie apart are added. */
const WIRE_USAGE: [holders: string[], counts: Partial<Record<keyof TokenUsage, string[]>>][] = [
  [
    ['message.usage', 'usage', 'response.usage'],
    {
      inputTokens: [
        'input_tokens',
        'cache_read_input_tokens',
        'cache_creation_input_tokens',
        'prompt_tokens',
      ],
      outputTokens: ['output_tokens', 'completion_tokens'],
      cacheReadTokens: [
        'cache_read_input_tokens',
        'input_tokens_details.cached_tokens',
        'prompt_tokens_details.cached_tokens',
      ],
      cacheWriteTokens: ['cache_creation_input_tokens'],
      reasoningTokens: [
        'output_tokens_details.reasoning_tokens',
        'completion_tokens_details.reasoning_tokens',
      ],
    },
  ],
  [
    ['usageMetadata'],
    {
      inputTokens: ['promptTokenCount', 'toolUsePromptTokenCount'],
      outputTokens: ['candidatesTokenCount', 'thoughtsTokenCount'],
      cacheReadTokens: ['cachedContentTokenCount'],
      reasoningTokens: ['thoughtsTokenCount'],
    },
  ],
];

export interface ModelRequest {
  readonly providerOptions?: Record<string, unknown> | undefined;
  readonly tools?: unknown[] | undefined;
  /** From version 7 of the SDK. */
  readonly reasoning?: string | undefined;
}

/** What a request's options do beyond its prompt and its cap. */
export interface Extras {
  /** The most output that a request with this cap can be billed for. */
  outputFor(cap: number): number;
  /** How often its input can be billed. */
  readonly rounds: number;
  readonly hasStoredInput: boolean;
  /** How often tools that the provider runs may add input. */
  readonly toolUses: number;
  /** Whether the model is expected to reason, and whether it would then stream less than all of that. */
  readonly reasons: boolean;
  readonly summarises: boolean;
}

export function extrasOf(request: ModelRequest, model: { provider: string; modelId: string }): Extras {
  const name = `${model.provider} ${model.modelId}`.toLowerCase();
  const found = (effect: keyof typeof OPTIONS) =>
    Object.values(request.providerOptions ?? {}).flatMap((options) =>
      OPTIONS[effect].flatMap((path) => valuesAt(options, path)),
    );
  const most = (effect: keyof typeof OPTIONS) =>
    Math.max(0, ...found(effect).map((value) => countOf(Number(value))));

  const share = REASONING_SHARES[request.reasoning ?? ''] ?? 0;
  const isBudgeted = MODELS.budgetsThinking.test(name) && !MODELS.thinksWithinCap.test(name);
  const thinking =
    most('addsToCap') ||
    (found('enablesThinking').length > 0 ? 1024 : isBudgeted ? share * LONGEST_ANSWER : 0);
  const efforts = [
    ...found('asksToReason'),
    ...(request.reasoning === 'none' || share > 0 ? [request.reasoning] : []),
  ];
  const predicted = found('predictsOutput').reduce(
    (sum: number, value) => sum + JSON.stringify(value).length,
    0,
  );
  const [replaced, choices, rounds] = [
    most('replacesCap'),
    most('multipliesOutput') || 1,
    1 + found('repeatsRequest').length,
  ];
  const tools = (request.tools ?? [])
    .map((tool) => Object(tool))
    .filter(({ type, id }) => type === 'provider' && READING_TOOLS.test(id));
  return {
    outputFor: (cap) => Math.ceil((Math.max(cap, replaced) + thinking + predicted) * choices * rounds),
    rounds,
    hasStoredInput: found('addsStoredInput').length > 0,
    toolUses: tools.reduce((sum, { args }) => sum + (countOf(args?.maxUses) || 1), found('runsTools').length),
    reasons:
      thinking > 0 ||
      (efforts.length > 0 ? efforts.some((effort) => effort !== 'none') : MODELS.reasonsUnasked.test(name)),
    summarises: MODELS.summarises.test(name),
  };
}

/** The usage that a chunk on the wire reports, in the shape that the SDK gives at the end. */
export function usageInChunk(chunk: unknown): object | undefined {
  for (const [holders, counts] of WIRE_USAGE) {
    const [raw] = holders.flatMap((path) => valuesAt(chunk, path));
    if (raw === undefined) continue;
    const sum = (name: keyof TokenUsage) =>
      (counts[name] ?? []).reduce((total, path) => total + countOf(valuesAt(raw, path)[0]), 0);
    return {
      inputTokens: {
        total: sum('inputTokens'),
        cacheRead: sum('cacheReadTokens'),
        cacheWrite: sum('cacheWriteTokens'),
      },
      outputTokens: { total: sum('outputTokens'), reasoning: sum('reasoningTokens') },
      raw,
    };
  }
  return undefined;
}

/** The values at `a.b.*.c`, or with `a.b=text` those that are this text. Null counts as absent. */
function valuesAt(root: unknown, path: string): unknown[] {
  const [steps = '', wanted] = path.split('=');
  let values = [root];
  for (const step of steps.split('.'))
    values = values
      .flatMap((value) => (step === '*' ? value : [Object(value)[step]]))
      .filter((value) => value !== undefined && value !== null);
  return wanted === undefined ? values : values.filter((value) => value === wanted);
}
