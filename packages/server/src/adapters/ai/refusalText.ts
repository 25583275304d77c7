import { refusalBody, refusalFrom } from '../refusal.ts';

/**
 * An `onError` for the AI SDK's streams, or the answer of a Server Action. A refusal becomes text that `getChargeError`
 * reads. Any other error becomes a sentence that says nothing of its cause.
 *
 * @example
 * streamText({ model, messages }).toUIMessageStreamResponse({ onError: refusalText });
 */
export function refusalText(error: unknown): string {
  const refusal = refusalFrom(error);
  return refusal ? JSON.stringify(refusalBody(refusal)) : 'Something went wrong. Please try again.';
}
