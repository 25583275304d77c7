import type { JournalLine } from '../../accounts/index.ts';
import type { Pool } from '../../ledger/Pool.ts';
import { recordStep } from '../../stores/engine/Step.ts';
import { isError } from '../../stores/errors.ts';
import { entryFor } from '../../system/charging/entries.ts';
import { keyRecords } from '../../system/charging/keyRecord.ts';
import type { Runtime } from '../../system/runtime.ts';
import type { Caller } from '../../system/types.ts';

/** The idempotency key of taking a grant back. It is the same on every page, so two agents take it back once. */
export function takeBackKey({ id }: Pool, { sequence, at }: JournalLine): string {
  return `console:take-back:${sequence}:${at}:${id.slice(0, 128)}`;
}

/** For each idempotency key, whether a change to this bucket has used it. */
export async function areUsed(
  runtime: Runtime,
  pool: Pool,
  caller: Caller,
  keys: string[],
): Promise<boolean[]> {
  if (keys.length === 0) return [];
  const [now, entries] = [runtime.now(), [entryFor(runtime, pool, caller, { type: 'read' })]];
  const addresses = keys
    .flatMap((idempotencyKey) => keyRecords('grant', entries, { ...caller, idempotencyKey }, now))
    .map(({ write: _, ...address }) => address);
  try {
    const { records } = await runtime.store.require(recordStep(runtime, addresses));
    return records.map(({ version }) => version > 0);
  } catch (error) {
    // Workers KV takes no keys.
    if (isError(error, 'UnsupportedError')) return [];
    throw error;
  }
}
