import type { Outcome } from '../../ledger/types.ts';
import { Call } from '../Call.ts';
import { failUnavailable } from '../ChargeRefusedError.ts';
import { type Pool, poolOf } from '../config/Pool.ts';
import { type Runtime, withFallback } from '../runtime.ts';
import type { Caller } from '../types.ts';
import { checkCaller, entryFor } from './entries.ts';
import { untouched } from './states.ts';

/** Reads the caller's buckets in these pools, under the failure policy. */
export async function readBuckets(
  runtime: Runtime,
  ids: Iterable<string>,
  caller: Caller = {},
): Promise<{ call: Call; outcome: Outcome<Pool> }> {
  checkCaller(runtime, caller);
  const entries = Array.from(ids, (id) => entryFor(poolOf(runtime.pools, id), caller, { type: 'read' }));
  const call = new Call('read', runtime.now(), entries, caller);
  const lenient = runtime.allowOnError || runtime.devBypass;
  const outcome = (await withFallback(runtime, call)) ?? (lenient ? untouched(call) : failUnavailable());
  return { call, outcome };
}
