import { runtimeOf } from '../adapters/runtimeOf.ts';
import { groupsOf } from '../groupsOf.ts';
import { MAX_TIME } from '../ledger/amount.ts';
import { decodeValue } from '../ledger/codec/value.ts';
import { expiryAfter } from '../ledger/lifetime.ts';
import type { Address } from '../ledger/types.ts';
import { show } from '../show.ts';
import type { ChargeStep, ChargeStore, ChargeWrite } from '../stores/contract.ts';
import { builtIn } from '../stores/engine/builtInStore.ts';
import { type Step, textStep } from '../stores/engine/Step.ts';
import { placesOf, send } from '../stores/engine/send.ts';
import { backendOf } from '../stores/engine/userStore.ts';
import { causeOf } from '../stores/errors.ts';
import { MAX_SUBJECT_LENGTH } from '../system/charging/entries.ts';
import type { Runtime } from '../system/runtime.ts';
import type { ChargeMethods } from '../system/types.ts';
import { valueAt } from './chargeIds.ts';
import { addressOf, type BucketRow } from './rows.ts';
import { PAGE, storesFor } from './storeAccess.ts';

type Addition = ChargeWrite & Address;

const KEYS_IN_STEP = 64;
const NAME = /^[^{}\p{Cc}\p{Cs}]{1,4096}$/u;

/**
 * Stores the rows of `exportBuckets`. It never overwrites, and can be run again. `imported` counts what it wrote, and
 * `conflicts` lists the keys that hold another value already. At a bad row it throws, with those before it stored.
 *
 * @example
 * const { imported, conflicts } = await importBuckets(onPostgres, exportBuckets(onRedis));
 */
export async function importBuckets(
  charges: Pick<ChargeMethods<never>, 'drain'>,
  rows: AsyncIterable<BucketRow> | Iterable<BucketRow>,
): Promise<{ imported: number; conflicts: string[] }> {
  const runtime = runtimeOf(charges);
  if (typeof rows !== 'object' || !(Symbol.asyncIterator in Object(rows) || Symbol.iterator in Object(rows)))
    throw new TypeError(`importBuckets needs an iterable of the rows of exportBuckets, not ${show(rows)}.`);
  const [home, ...regions] = await storesFor(runtime, 'importBuckets');
  const report = { imported: 0, conflicts: [] as string[] };
  const waiting = new Map<string, Addition>();

  async function store(): Promise<void> {
    const values = [...waiting.values()];
    waiting.clear();
    if (values.length === 0) return;
    const found = await addMissing(runtime, home!, values);
    const ours = values.filter(({ key, value }, i) => {
      if (found[i] === null) report.imported++;
      else if (found[i] !== value) report.conflicts.push(key);
      return (found[i] ?? value) === value;
    });
    runtime.denyCache?.clear(ours);
    await Promise.all(regions.map((region) => addMissing(runtime, region, ours.filter(isInEveryRegion))));
  }

  let count = 0;
  try {
    for await (const row of rows) {
      const addition = additionOf(runtime, row, ++count);
      if ((addition.expiresAt ?? Infinity) <= runtime.now()) continue;
      if (waiting.size === PAGE || waiting.has(addition.key)) await store();
      waiting.set(addition.key, addition);
    }
  } finally {
    await store();
  }
  return report;
}

/** Stores each value unless its key has one, and gives what each key had. */
async function addMissing(
  runtime: Runtime,
  store: ChargeStore,
  values: Addition[],
): Promise<(string | null)[]> {
  const backend = backendOf(store);
  const found = new Map<string, string | null>();
  function stepOf(own: Addition[]): Step {
    const run: ChargeStep['run'] = (stored) => ({
      writes: own.flatMap(({ key, value, expiresAt }, i) =>
        typeof stored[i] === 'string' ? [] : { key, value, expiresAt },
      ),
      outcome: { ok: true, stored },
    });
    return textStep(
      runtime,
      { keys: own.map(({ key }) => key), now: runtime.now(), abandoned: false, run },
      own,
    );
  }
  async function add(own: Addition[]): Promise<void> {
    const step = stepOf(own);
    const { stored } = Object(await send(backend, step).catch((cause) => Promise.reject(causeOf(cause))));
    if (!stored) throw new TypeError("The store's apply() must return the outcome of step.run().");
    for (const [i, { key }] of own.entries()) found.set(key, stored[i] ?? null);
  }
  // A step's keys must lie in one place. Behind a user's store, the places are unknown, so each key has a step of its own.
  const places = builtIn(store) ? placesOf(backend, stepOf(values)) : values.map(({ key }) => key);
  const groups = groupsOf(values.keys(), (i) => `${Math.floor(i / KEYS_IN_STEP)} ${places?.[i]}`);
  await Promise.all(groups.map((indexes) => add(indexes.map((i) => values[i]!))));
  return values.map(({ key }) => found.get(key) ?? null);
}

function isInEveryRegion({ value }: Addition): boolean {
  return !['record', 'balance', 'concurrency'].includes(decodeValue(value)!.kind);
}

function additionOf(runtime: Runtime, row: BucketRow, number: number): Addition {
  const fault = faultIn(row);
  if (fault) throw new TypeError(`importBuckets: row ${number} ${fault}.`);
  const address = addressOf(runtime, row);
  const [value, { expiresAt }] = [valueAt(address, row), row];
  const isForGood = expiresAt === null || expiryAfter(expiresAt, runtime.now()) === null;
  return { ...address, value, expiresAt: isForGood ? null : Math.ceil(expiresAt) };
}

function faultIn(row: BucketRow): string | undefined {
  if (typeof row !== 'object' || row === null)
    return `must be an object from exportBuckets, not ${show(row)}`;
  const { subject, name, beside, value, expiresAt, chargeId } = row;
  const isName = (text: unknown) => typeof text === 'string' && NAME.test(text);
  const sound = {
    // Usage is stored under a subject that has a pool's id in it.
    subject: typeof subject === 'string' && subject.length <= 2 * MAX_SUBJECT_LENGTH,
    name: isName(name),
    beside: beside === undefined || isName(beside),
    value: typeof value === 'string',
    chargeId: chargeId === undefined || (typeof chargeId === 'string' && /^\w{1,64}$/.test(chargeId)),
    expiresAt:
      expiresAt === null || (typeof expiresAt === 'number' && expiresAt >= 0 && expiresAt <= 2 * MAX_TIME),
  };
  const bad = (Object.keys(sound) as (keyof typeof sound)[]).find((field) => !sound[field]);
  if (bad) return `has a bad ${bad}: ${show(row[bad])}`;
  const kind = decodeValue(value)?.kind;
  if (kind !== undefined && (kind === 'record') === name.startsWith('%')) return undefined;
  return `(${show(name)} of ${show(subject)}) has a value that is damaged, or of a later release`;
}
