import { show } from '../show.ts';
import { readCaller } from '../system/arguments.ts';
import { poolOf } from '../system/config/poolOf.ts';
import { checkMisplaced } from '../system/mistakes.ts';
import type { Runtime } from '../system/runtime.ts';
import type { Caller, Subject } from '../system/types.ts';
import { andThen } from './andThen.ts';
import type { Awaitable, Identify } from './types.ts';

const FIELDS = ['subject', 'subjects', 'tier', 'limits'];

/** Turns an `identify` into a function that always gives a caller. `poolIds` are the pools that it is charged in. */
export function callerResolver<Source>(
  runtime: Runtime,
  identify: Identify<Source> | undefined,
  poolIds: readonly string[] = [],
): (source: Source) => Awaitable<Caller> {
  if (identify === undefined) return () => ({});
  const { pools, reporter } = runtime;
  // An `identify` that has named somebody works, and its `undefined` is an anonymous caller.
  let suspect = poolIds.some((id) => !poolOf(pools, id).global && poolOf(pools, id).per === undefined);

  function toCaller(identity: Subject | Caller): Caller {
    const isObject = typeof identity === 'object' && identity !== null;
    const caller = isObject ? callerIn(runtime, identity) : { subject: identity };
    if (suspect && caller.subject === undefined && (!isObject || 'subject' in identity)) {
      reporter.mistake(
        'no subject',
        'identify gave no subject (undefined), so those callers all share one bucket. Return an id, or null where sharing is meant.',
      );
    }
    suspect &&= caller.subject === undefined;
    return caller;
  }
  return (source) => andThen(identify(source), toCaller);
}

/** Only these fields are taken. An idempotency key above all must never come from a client. */
function callerIn(runtime: Runtime, identity: Caller): Caller {
  // A whole user record would otherwise put everybody in the shared bucket.
  const stranger =
    'subject' in identity ? undefined : Object.keys(identity).find((key) => !FIELDS.includes(key));
  if (stranger !== undefined) {
    throw new TypeError(
      `identify must return a subject or { ${FIELDS.join(', ')} }, not an object with ${show(stranger)}.`,
    );
  }
  if ('cost' in identity || 'hold' in identity || 'idempotencyKey' in identity)
    checkMisplaced(runtime.reporter, 'identify', identity);
  const { subject, subjects, tier, limits } = readCaller(runtime, identity);
  return { subject, subjects, tier, limits };
}
