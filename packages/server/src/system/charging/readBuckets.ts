import type { Entry, Outcome } from '../../ledger/types.ts';
import { Call } from '../Call.ts';
import { failUnavailable } from '../ChargeRefusedError.ts';
import { type Pool, poolOf } from '../config/Pool.ts';
import { type Runtime, withFallback } from '../runtime.ts';
import type { Caller } from '../types.ts';
import { checkCaller, entryFor, withDebtors } from './entries.ts';
import { untouched } from './states.ts';

/** Reads the caller's buckets in these pools, under the failure policy. Their effects come first in the outcome. */
export async function readBuckets(
  runtime: Runtime,
  ids: Iterable<string>,
  caller: Caller = {},
): Promise<{ call: Call; outcome: Outcome<Pool> }> {
  checkCaller(runtime, caller);
  const entries = Array.from(ids, (id) => entryOf(runtime, id, caller, 'read'));
  const first = await read(runtime, entries, caller);
  // A hold that has lapsed may move credits. Only then does an allowance need its balance.
  const balanceIds = first.outcome.effects.flatMap(({ entry, lapsedAmount, balance }) =>
    lapsedAmount !== undefined && entry.overflow && !balance ? entry.overflow.balanceId : [],
  );
  if (balanceIds.length === 0) return first;
  const balances = Array.from(new Set(balanceIds), (id) => entryOf(runtime, id, caller, 'lapse'));
  return read(runtime, [...entries, ...balances], caller);
}

function entryOf({ pools }: Runtime, id: string, caller: Caller, type: 'read' | 'lapse'): Entry<Pool> {
  const pool = poolOf(pools, id);
  return entryFor(pool, caller, { type }, pool.overflow?.hasSamePayer ? pool.overflow : undefined);
}

async function read(
  runtime: Runtime,
  entries: Entry<Pool>[],
  caller: Caller,
): Promise<{ call: Call; outcome: Outcome<Pool> }> {
  const call = new Call(
    'read',
    runtime.now(),
    withDebtors(runtime.pools, [...entries], caller, 'lapse'),
    caller,
  );
  const lenient = runtime.allowOnError || runtime.devBypass;
  const outcome = (await withFallback(runtime, call)) ?? (lenient ? untouched(call) : failUnavailable());
  return { call, outcome };
}
