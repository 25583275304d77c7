import { eraseSubject } from '../accounts/eraseSubject.ts';
import { exportBuckets } from '../accounts/exportBuckets.ts';
import { importBuckets } from '../accounts/importBuckets.ts';
import { listBalances } from '../accounts/listBalances.ts';
import { listsPayers } from '../accounts/storeAccess.ts';
import { createChargeSystem } from '../createChargeSystem.ts';
import { trackUsage } from '../monitoring/usage/trackUsage.ts';
import type { ChargeStore } from '../stores/contract.ts';
import { memoryStore } from '../stores/memory/memoryStore.ts';
import { manualClock } from './manualClock.ts';

// The cases for `listKeys` and `removeKeys`. Where a store cannot serve a call, they check that it is refused.

type System = ReturnType<typeof systemOn>;

const DAY = 86_400_000;
/** A pattern of Redis, SQL or a regular expression would take some of these for others. */
const SUBJECTS = [
  'a',
  'A',
  'ab',
  'a*',
  'a%',
  'a_',
  'a.',
  '[a]',
  'a\\',
  'a}:credits',
  "'",
  '\0',
  '\ud800',
  'é',
  '😀',
];

export const accountCases: Record<string, (store: ChargeStore) => Promise<void>> = {
  async 'accounts: each balance is listed once, and none of another prefix'(store) {
    const keyPrefix = `conformance:${crypto.randomUUID()}:`;
    const charges = systemOn(store, `${keyPrefix}_*`);
    if (!can(store).list) return expectRefusal('listBalances', all(listBalances(charges, 'credits')));
    const subjects = ['', ...SUBJECTS, ...Array.from({ length: 210 }, (_, i) => `user${i}`)];
    await Promise.all(subjects.map((subject, i) => charges.grantCharge('credits', i + 1, { subject })));
    for (const other of ['_*more:', 'x*', '_'])
      await systemOn(store, keyPrefix + other).grantCharge('credits', 1, { subject: 'other' });
    expectEqual(
      (await all(listBalances(charges, 'credits'))).sort((a, b) => a.balance - b.balance),
      subjects.map((subject, i) => ({ subject, balance: i + 1, expiring: [] })),
      'The list',
    );
  },

  async 'accounts: an erased subject is new, and the others are as they were'(store) {
    const charges = systemOn(store);
    if (!can(store).erase) return expectRefusal('eraseSubject', eraseSubject(charges, { subject: 'a' }));
    // Where payers cannot be listed, an erasure visits each day for which usage may be kept.
    trackUsage(charges, { retention: '1h' });
    const grant = (subject: string) => charges.grantCharge('credits', 5, { subject, idempotencyKey: 'pack' });
    await Promise.all(SUBJECTS.map(grant));
    const isErased = SUBJECTS.map((_, i) => i % 3 !== 2);
    for (const subject of SUBJECTS.filter((_, i) => isErased[i])) await eraseSubject(charges, { subject });
    const credits = async () => (await statesOf(charges)).map(([, balance]) => balance!.current);
    expectEqual(
      await credits(),
      isErased.map((erased) => (erased ? 0 : 5)),
      'The balances after the erasures',
    );
    await Promise.all(SUBJECTS.map(grant));
    expectEqual(await credits(), Array(SUBJECTS.length).fill(5), 'The balances after a repeat of each grant');
  },

  async 'accounts: rows move in and out with their expiries, and overwrite nothing'(store) {
    const [before, charges, after] = [systemOn(memoryStore()), systemOn(store), systemOn(memoryStore())];
    if (!can(store).list) await expectRefusal('exportBuckets', all(exportBuckets(charges)));
    if (!can(store).list && !can(store).erase) return;
    for (const subject of SUBJECTS) {
      await before.grantCharge('credits', 9, { subject, idempotencyKey: 'pack' });
      await before.consumeCharge({ plan: 7 }, { subject });
    }
    const rows = await all(exportBuckets(before));
    expectEqual(await importBuckets(charges, rows), { imported: rows.length, conflicts: [] }, 'The import');
    expectEqual(await statesOf(charges), await statesOf(before), 'The states after the import');
    await charges.grantCharge('credits', 1, { subject: 'a' });
    const { imported, conflicts } = await importBuckets(charges, rows);
    expectEqual([imported, conflicts.length], [0, 1], 'What a second import wrote, and its conflicts');
    if (!can(store).list) return;

    const exported = await all(exportBuckets(charges));
    const count = (list: typeof rows) => [list.length, list.filter((row) => row.expiresAt === null).length];
    expectEqual(count(exported), count(rows), 'The exported rows, and those that never expire');
    await importBuckets(after, exported);
    expectEqual(await statesOf(after), await statesOf(charges), 'The states after the export');
  },
};

function can(store: ChargeStore): { list: boolean; erase: boolean } {
  return {
    list: listsPayers({ bareStore: store, prefix: '' }),
    erase: Boolean(store.listKeys && store.removeKeys),
  };
}

function systemOn(store: ChargeStore, keyPrefix = `conformance:${crypto.randomUUID()}:`) {
  return createChargeSystem({
    ...{ store, keyPrefix, clock: manualClock(), timeoutMs: 30_000, warn: false },
    pools: [
      { id: 'plan', maxCharges: 5, rechargeInterval: DAY, overflow: 'credits' },
      { id: 'credits', algorithm: 'balance' },
    ],
  });
}

function statesOf(charges: System) {
  return Promise.all(SUBJECTS.map((subject) => charges.getAllChargeStates({ subject })));
}

async function all<T>(items: AsyncIterable<T>): Promise<T[]> {
  const list: T[] = [];
  for await (const item of items) list.push(item);
  return list;
}

async function expectRefusal(call: string, result: Promise<unknown>): Promise<void> {
  const error = await result.then(
    () => undefined,
    (cause) => cause,
  );
  if (!(error instanceof TypeError && error.message.startsWith(call)))
    throw error ?? new Error(`${call} should have been refused.`);
}

function expectEqual(actual: unknown, expected: unknown, what: string): void {
  const [got, wanted] = [JSON.stringify(actual), JSON.stringify(expected)];
  if (got !== wanted) throw new Error(`${what}: expected ${wanted}, got ${got}.`);
}
