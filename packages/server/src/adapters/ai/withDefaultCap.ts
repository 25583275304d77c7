/**
 * The parameters with a cap that the middleware directly inside may lower.
 *
 * `defaultSettingsMiddleware` fills in only what a call leaves unset, and no outer middleware can see its settings. So
 * the cap is hidden from its merge. The SDK awaits the merged parameters, which calls their `then`, and that sets the
 * lower of the two caps. Any model but the SDK's wrapper gets the cap plainly.
 */
export function withDefaultCap<Params extends { maxOutputTokens?: number | undefined }>(
  params: Params,
  cap: number,
  model: { doStream: unknown },
): Params {
  if (!`${model.doStream}`.includes('doTransform(')) return { ...params, maxOutputTokens: cap };
  const hidden = {
    ...params,
    // biome-ignore lint/suspicious/noThenProperty: it is meant to be awaited
    then(this: Params & { then: unknown }, resolve: (merged: object) => void) {
      const { then: _, ...merged } = this;
      resolve({ ...merged, maxOutputTokens: Math.min(this.maxOutputTokens ?? cap, cap) });
    },
  };
  return Object.defineProperty(hidden, 'maxOutputTokens', { value: cap, enumerable: false });
}
