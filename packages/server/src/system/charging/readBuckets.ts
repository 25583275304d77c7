import type { Entry, Outcome } from '../../ledger/types.ts';
import { Step } from '../../stores/engine/Step.ts';
import { failUnavailable } from '../ChargeRefusedError.ts';
import { poolOf } from '../config/poolOf.ts';
import { type Runtime, withFallback } from '../runtime.ts';
import type { Caller } from '../types.ts';
import { entryFor, withDebtors } from './entries.ts';
import { untouched } from './states.ts';

type Read = { step: Step; outcome: Outcome };

/** Reads the caller's buckets in these pools, under the failure policy. Their effects come first in the outcome. */
export async function readBuckets(
  runtime: Runtime,
  ids: Iterable<string>,
  caller: Caller = {},
): Promise<Read> {
  function entryOf(id: string, type: 'read' | 'lapse'): Entry {
    const pool = poolOf(runtime.pools, id);
    return entryFor(runtime, pool, caller, { type }, pool.overflow?.hasSamePayer ? pool.overflow : undefined);
  }
  async function read(entries: Entry[]): Promise<Read> {
    const step = new Step(runtime, 'read', withDebtors(runtime, entries, caller, 'lapse'), caller);
    const isLenient = runtime.allowOnError || runtime.devBypass;
    return {
      step,
      outcome: (await withFallback(runtime, step)) ?? (isLenient ? untouched(step) : failUnavailable()),
    };
  }

  const entries = Array.from(ids, (id) => entryOf(id, 'read'));
  const first = await read([...entries]);
  // A hold that has lapsed may move credits. Only then does an allowance need its balance.
  const balanceIds = first.outcome.effects.flatMap(({ entry, lapsedAmount, balance }) =>
    lapsedAmount !== undefined && entry.overflow && !balance ? entry.overflow.balanceId : [],
  );
  return balanceIds.length === 0
    ? first
    : read([...entries, ...Array.from(new Set(balanceIds), (id) => entryOf(id, 'lapse'))]);
}
