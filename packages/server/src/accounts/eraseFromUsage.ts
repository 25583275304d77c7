import { decodeValue } from '../ledger/codec/value.ts';
import type { Pool } from '../ledger/Pool.ts';
import { nextVersion } from '../ledger/records.ts';
import type { Address, StoredRecord } from '../ledger/types.ts';
import { backOff } from '../platform.ts';
import type { ChargeStore } from '../stores/contract.ts';
import { recordStep } from '../stores/engine/Step.ts';
import { encodeText, escapeKeyPart } from '../stores/keys.ts';
import type { Runtime } from '../system/runtime.ts';
import { addressOf, type BucketRow, findRows } from './rows.ts';
import { listsPayers } from './storeAccess.ts';
import { HOUR, Hour, hourAddress } from './usage/Hour.ts';

const DAY = 24 * HOUR;
const DAYS_AT_ONCE = 7;
const MAX_ATTEMPTS = 40;

/** Takes a payer off each stored hour's lists of subjects. The hour's totals stay. */
export async function eraseFromUsage(
  runtime: Runtime,
  store: ChargeStore,
  subject: string,
  per: string | undefined,
): Promise<void> {
  await runtime.events.bookkeeper?.flush();
  const quoted = JSON.stringify(encodeText(subject));
  const hours = listsPayers(runtime) ? hoursFrom(runtime, store, '{usage:') : hoursByDay(runtime, store, per);
  for await (const row of hours) {
    const poolId = /^usage:(.*):\d+$/s.exec(row.subject)?.[1] ?? '';
    if (row.value.includes(quoted) && runtime.pools.get(poolId)?.per === per)
      await eraseFromHour(runtime, addressOf(runtime, row), subject);
  }
}

async function* hoursFrom(runtime: Runtime, store: ChargeStore, start: string): AsyncIterable<BucketRow> {
  for await (const page of findRows(runtime, store, { start, containing: '%usage:' }))
    for (const { row } of page) if (row.name.startsWith('%usage:')) yield row;
}

/** Without a list, each day is asked, as far back as usage is kept. Any hour that is found shows how long that is. */
async function* hoursByDay(
  runtime: Runtime,
  store: ChargeStore,
  per: string | undefined,
): AsyncIterable<BucketRow> {
  const now = runtime.now();
  let retention = runtime.events.bookkeeper?.retention ?? 35 * DAY;
  const pools = [...runtime.pools.values()].filter((pool) => pool.per === per);
  const isKept = (day: number) => day >= 0 && day + DAY + retention > now;
  async function read(pool: Pool, day: number): Promise<BucketRow[]> {
    const rows: BucketRow[] = [];
    const start = `{${escapeKeyPart(hourAddress(pool, day).subject)}}:`;
    for await (const row of hoursFrom(runtime, store, start)) {
      retention = Math.max(retention, (decodeValue(row.value) as StoredRecord).expiresAt - day - DAY);
      rows.push(row);
    }
    return rows;
  }
  for (let day = now - (now % DAY); isKept(day); ) {
    const days: number[] = [];
    for (; days.length < DAYS_AT_ONCE && isKept(day); day -= DAY) days.push(day);
    yield* (await Promise.all(days.flatMap((each) => pools.map((pool) => read(pool, each))))).flat();
  }
}

async function eraseFromHour(runtime: Runtime, address: Address, subject: string): Promise<void> {
  let step = recordStep(runtime, [address]);
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const { version, text, expiresAt } = (await runtime.backgroundStore.require(step)).records[0]!;
    const hour = Hour.decode(text);
    if (!hour.forget(subject)) return;
    if (attempt > 2) await backOff(attempt);
    step = recordStep(runtime, [{ ...address, write: nextVersion(version, hour.encode(), expiresAt) }]);
  }
  throw new Error('Too many processes are flushing usage at once.');
}
