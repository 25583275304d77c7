import { runtimeOf } from '../adapters/runtimeOf.ts';
import type { Pool } from '../ledger/Pool.ts';
import { show } from '../show.ts';
import type { ChargeStore } from '../stores/contract.ts';
import { claimKey } from '../stores/engine/ContentionBackoff.ts';
import { bucketKey, escapeKeyPart, payerKey } from '../stores/keys.ts';
import { readCaller } from '../system/arguments.ts';
import { subjectText } from '../system/charging/entries.ts';
import type { Runtime } from '../system/runtime.ts';
import type { Caller, ChargeMethods } from '../system/types.ts';
import { eraseFromUsage } from './eraseFromUsage.ts';
import { addressOf, type BucketRow, findRows, nameBeside, type Search } from './rows.ts';
import { listsPayers, storesFor } from './storeAccess.ts';

/** Who is erased. `per` is undefined for a caller's own `subject`. */
interface Payer {
  readonly subject: string;
  readonly per: string | undefined;
}

/**
 * Deletes a payer's buckets, idempotency keys, alerts and journals, and takes its id out of usage. Give a `subject`, or
 * one of `subjects` to erase a team. The id then counts as new. If it rejects, call it again.
 *
 * @example
 * await eraseSubject(charges, { subject: user.id });
 */
export async function eraseSubject<Id extends string, Per extends string>(
  charges: Pick<ChargeMethods<Id, Per>, 'getChargeState'>,
  caller: Pick<Caller<Id, NoInfer<Per>>, 'subject' | 'subjects'>,
): Promise<void> {
  const runtime = runtimeOf(charges);
  const payer = payerIn(runtime, caller);
  const { subject, per } = payer;
  const stores = await storesFor(runtime, 'eraseSubject');
  const home = stores[0]!;
  const pools = [...runtime.pools.values()];
  const start = `{${escapeKeyPart(subject)}}:`;

  for (const store of stores)
    await removeRows(runtime, store, { start, containing: '' }, (row) => isOf(runtime, payer, row));
  await home.removeKeys!([claimKey(payerKey(runtime.prefix + start))]);
  runtime.denyCache?.clear(pools.map((pool) => ({ key: bucketKey(pool, subject) })));

  // The key of a grant to a team or a global pool lies beside that bucket, and names the caller who gave it.
  const by = `%by:${escapeKeyPart(subject)}`;
  const others = pools.filter(({ global, per }) => global || per !== undefined);
  if (per === undefined && others.length > 0)
    for (const start of listsPayers(runtime) ? [''] : sharedStarts(runtime, others))
      await removeRows(runtime, home, { start, containing: by }, ({ name }) => name.endsWith(by));

  await eraseFromUsage(runtime, home, subject, per);
}

function payerIn(runtime: Runtime, given: Caller): Payer {
  const caller = readCaller(runtime, given ?? null);
  const named = [[undefined, caller.subject] as const, ...Object.entries(caller.subjects ?? {})]
    .map(([per, subject]) => ({ per, subject: subjectText(subject) }))
    .filter(({ subject }) => subject !== '');
  // A member's whole caller would take the team's credits with it, and no subject those of all anonymous callers.
  if (named.length !== 1)
    throw new TypeError(
      `eraseSubject needs one payer, as { subject } or as { subjects: { team } }, but got ${named.length}.`,
    );
  const { per } = named[0]!;
  if (per === undefined || [...runtime.pools.values()].some((pool) => pool.per === per)) return named[0]!;
  throw new TypeError(`eraseSubject: no pool has per: ${show(per)}.`);
}

/** A user and a team may have the same id. Their keys start alike, and differ in their names. */
function isOf(runtime: Runtime, { per }: Payer, { name, value }: BucketRow): boolean {
  // A user's id could be the one that usage is stored under.
  if (name.startsWith('%usage:')) return false;
  const bucketName = nameBeside(runtime, name, value) ?? name;
  return /%per:(.*)$/s.exec(bucketName)?.[1] === (per && escapeKeyPart(per));
}

/** How the keys of the records beside these pools' shared buckets start. */
function sharedStarts(runtime: Runtime, pools: Pool[]): string[] {
  return pools.map(({ name: beside, prefix }) =>
    addressOf(runtime, { subject: '', name: '%key:', beside }).key.slice(prefix.length),
  );
}

async function removeRows(
  runtime: Runtime,
  store: ChargeStore,
  search: Search,
  isWanted: (row: BucketRow) => boolean,
): Promise<void> {
  for await (const page of findRows(runtime, store, search)) {
    const wanted = page.filter(({ row }) => isWanted(row)).map(({ key }) => key);
    if (wanted.length > 0) await store.removeKeys!(wanted);
  }
}
