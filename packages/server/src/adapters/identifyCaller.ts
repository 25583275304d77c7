import { show } from '../system/show.ts';
import type { Caller, Subject } from '../system/types.ts';
import { andThen } from './andThen.ts';
import type { Awaitable, Identify } from './types.ts';

export function identifyCaller<Source>(
  identify: Identify<Source> | undefined,
  source: Source,
): Awaitable<Caller> {
  return andThen(identify?.(source), toCaller);
}

function toCaller(identity: Subject | Caller): Caller {
  if (typeof identity !== 'object' || identity === null) return { subject: identity };
  const { subject, tier, limits } = identity;
  // A whole user record would otherwise put everybody in the shared bucket, in silence.
  const stranger =
    'subject' in identity
      ? undefined
      : Object.keys(identity).find((key) => key !== 'tier' && key !== 'limits');
  if (stranger !== undefined) {
    throw new TypeError(
      `identify must return a subject or { subject, tier, limits }, not an object with ${show(stranger)}.`,
    );
  }
  return { subject, tier, limits };
}
