import { contentTokens, GENEROUS, LIKELY, textTokens } from './estimate.ts';
import { type Extras, usageInChunk } from './providers.ts';
import { type ModelResponse, plainUsage, type TokenUsage, usageFrom } from './usage.ts';

/** Faster than the models that hide their reasoning, so that stopping one after it has reasoned saves nothing. */
const REASONING_TOKENS_A_SECOND = 250;

/** What a provider has sent of one answer so far, and what that is worth. */
export class Answer {
  readonly response: ModelResponse;
  /** As the SDK unifies it; undefined until the answer has finished. */
  finishReason: string | undefined;
  readonly #extras: Extras;
  readonly #now: () => number;
  readonly #sentAt: number;
  readonly #streamedCalls = new Set<unknown>();
  #reported = plainUsage(0, 0);
  /** The estimate of the output since the provider last counted it, and of the reasoning in that. */
  #uncounted = { output: 0, reasoning: 0 };
  /** The parts that follow come from a chunk whose usage includes them. */
  #isCounted = false;
  #hasReasoned = false;
  #hasFailed = false;
  /** When the first output came that was not reasoning. */
  #answeredAt: number | undefined;

  constructor(modelId: string, extras: Extras, now: () => number) {
    this.response = { modelId, providerMetadata: undefined, providerToolCalls: {} };
    this.#extras = extras;
    this.#now = now;
    this.#sentAt = now();
  }

  get hasUsage(): boolean {
    return this.#reported.inputTokens + this.#reported.outputTokens > 0;
  }

  get hasContent(): boolean {
    return this.#answeredAt !== undefined;
  }

  /** An error before any work, though the status was 200. */
  get wasRejected(): boolean {
    return this.#hasFailed && !this.hasUsage && !this.hasContent && !this.#hasReasoned;
  }

  /** Takes a part of a stream, or of a whole answer's content. */
  hear(part: { type: string }): void {
    const {
      type,
      delta,
      text = delta,
      id,
      toolCallId,
      toolName,
      input,
      providerExecuted,
      ...rest
    } = Object(part);
    if (type === 'raw') this.#isCounted = this.#report(usageInChunk(rest.rawValue));
    if (type === 'error') this.#hasFailed = true;
    if (type === 'response-metadata' && rest.modelId) this.response.modelId = rest.modelId;
    if (type === 'finish') {
      this.#report(rest.usage);
      this.finishReason = rest.finishReason?.unified ?? rest.finishReason ?? 'other';
      this.response.providerMetadata = rest.providerMetadata;
    }
    const isReasoning = type.startsWith('reasoning');
    this.#hasReasoned ||= isReasoning;
    if (type === 'tool-input-delta') this.#streamedCalls.add(id);
    if (type === 'tool-call' && providerExecuted) this.#countCall(toolName);

    // The model runs ahead of what has arrived, so this estimate is the generous one.
    let tokens = typeof text === 'string' ? textTokens(text, GENEROUS) : 0;
    if (type === 'tool-call' && !this.#streamedCalls.has(toolCallId))
      tokens = textTokens(`${input}`, GENEROUS);
    if (type === 'file') tokens = contentTokens(part, LIKELY);
    if (tokens > 0 && !isReasoning) this.#answeredAt ??= this.#now();
    if (this.#isCounted) return;
    this.#uncounted.output += tokens;
    if (isReasoning) this.#uncounted.reasoning += tokens;
  }

  /** What the provider has reported, with estimates for the rest. Those stay within `mostOutput`. */
  usage(likelyInput: () => number, mostOutput: number, wasStopped: boolean): TokenUsage {
    const reported = this.#reported;
    const hidden = this.#hiddenReasoning(mostOutput, wasStopped);
    const room = Math.max(0, mostOutput - reported.outputTokens);
    const output = Math.min(room, Math.ceil(this.#uncounted.output + hidden));
    return {
      ...reported,
      inputTokens: reported.inputTokens || likelyInput(),
      outputTokens: reported.outputTokens + output,
      reasoningTokens:
        reported.reasoningTokens + Math.min(output, Math.ceil(this.#uncounted.reasoning + hidden)),
    };
  }

  /** Reasoning that was neither streamed nor counted. Stopping must not make it free. */
  #hiddenReasoning(mostOutput: number, wasStopped: boolean): number {
    const { reasons, summarises } = this.#extras;
    const { outputTokens, reasoningTokens } = this.#reported;
    const streamed = this.#uncounted.reasoning;
    const isCounted =
      reasoningTokens > 0 ||
      (outputTokens > 0 &&
        this.#uncounted.output === 0 &&
        (this.hasContent || this.finishReason !== undefined));
    if (isCounted || !(reasons || this.#hasReasoned) || (streamed > 0 && !summarises)) return 0;
    // Nothing tells how far it had come, or whether the provider goes on.
    if (wasStopped && streamed === 0 && !this.hasContent) return mostOutput;
    const seconds = ((this.#answeredAt ?? this.#now()) - this.#sentAt) / 1000;
    return Math.max(0, seconds * REASONING_TOKENS_A_SECOND - streamed);
  }

  /** Takes over the figures that a report has. Gives whether the output is among them. */
  #report(report: unknown): boolean {
    if (report === undefined) return false;
    const { outputTokens, reasoningTokens, ...input } = usageFrom(report);
    // Anthropic's last report may repeat the input without its cached part.
    if (input.inputTokens >= this.#reported.inputTokens) Object.assign(this.#reported, input);
    if (outputTokens === 0) return false;
    Object.assign(this.#reported, { outputTokens, reasoningTokens });
    this.#uncounted = { output: 0, reasoning: 0 };
    return true;
  }

  #countCall(name: string): void {
    const calls = this.response.providerToolCalls;
    this.response.providerToolCalls = {
      ...calls,
      [name]: (Object.hasOwn(calls, name) ? calls[name]! : 0) + 1,
    };
  }
}
