import { createChargeSystem } from '../createChargeSystem.ts';
import type { ChargeStore } from '../stores/contract.ts';
import { memoryStore } from '../stores/memory/memoryStore.ts';
import type { ChargeMethods, ChargeReceipt, Costs, SystemConfig } from '../system/types.ts';
import { accountCases } from './accountCases.ts';
import { type ManualClock, manualClock } from './manualClock.ts';
import { planTimelines } from './planTimelines.ts';
import { type Move, type Timeline, timelines } from './timelines.ts';

/** One test of a store. `run` rejects, saying what differed, if the store fails it. */
export interface ConformanceCase {
  name: string;
  run(): Promise<void>;
}

type Harness = { charges: ChargeMethods; clock: ManualClock };

/**
 * The tests that every store must pass, for any test runner. Each case uses keys of its own, so `createStore`
 * may return the same store every time. `createFarStore` reaches the same data over a slower connection, for the case
 * on fairness.
 *
 * @example
 * for (const { name, run } of storeConformance(() => mongoStore(collection))) test(name, run);
 */
export function storeConformance(
  createStore: () => ChargeStore | Promise<ChargeStore>,
  createFarStore?: () => ChargeStore | Promise<ChargeStore>,
): ConformanceCase[] {
  function conformanceCase(
    name: string,
    pools: SystemConfig['pools'],
    body: (harness: Harness) => Promise<void>,
    wrap = (store: ChargeStore) => store,
  ): ConformanceCase {
    async function run(): Promise<void> {
      const clock = manualClock();
      const failures: unknown[] = [];
      const charges = createChargeSystem({
        ...defaults(),
        pools,
        clock,
        store: wrap(await createStore()),
        onEvent: (event) => event.type === 'store-error' && failures.push(event.cause),
      });
      const [result] = await Promise.allSettled([body({ charges, clock })]);
      // The store's own error says more than the wrong result that follows from it.
      if (failures.length > 0) throw failures[0];
      if (result.status === 'rejected') throw result.reason;
    }
    return { name, run };
  }

  const hourly = { rechargeInterval: '1h' };
  return [
    ...[...timelines, ...planTimelines].map((timeline) =>
      conformanceCase(timeline.name, timeline.pools, (harness) => play(timeline, harness)),
    ),
    conformanceCase(
      'concurrent charges admit exactly the budget',
      [{ id: 'a', maxCharges: 50, ...hourly }],
      admitsTheBudget,
    ),
    conformanceCase(
      'concurrent charges on two pools, in either order, are all or none',
      [
        { id: 'a', maxCharges: 100, ...hourly },
        { id: 'b', maxCharges: 15, ...hourly },
      ],
      chargesAllOrNone,
    ),
    conformanceCase(
      'it can be wrapped, and then gets plain steps under other keys',
      [{ id: 'a', maxCharges: 50, ...hourly }],
      admitsTheBudget,
      underOtherKeys,
    ),
    conformanceCase(
      'wrappers that copy a step, or put it behind a Proxy, keep their tenants apart',
      [{ id: 'a', maxCharges: 1, ...hourly }],
      keepsTenantsApart,
      byTenant,
    ),
    conformanceCase(
      'different subjects have different buckets',
      [{ id: 'a', maxCharges: 1, ...hourly }],
      keepsSubjectsApart,
    ),
    conformanceCase(
      'concurrent repeats of a grant, a charge and a settlement each count once',
      [{ id: 'a', algorithm: 'balance', per: 'team' }],
      countsOnce,
    ),
    conformanceCase(
      'concurrent charges take exactly the allowance, the balance and the slots',
      [
        { id: 'a', algorithm: 'calendar', period: 'day', maxCharges: 7, overflow: 'b' },
        { id: 'b', algorithm: 'balance', per: 'team' },
        { id: 'c', algorithm: 'concurrency', maxCharges: 3 },
      ],
      overflowsExactly,
    ),
    {
      name: 'under a flood from one subject, others are served and the flood gains nothing',
      run: () => survivesFlood(createStore),
    },
    {
      name: 'a settlement is owed through an outage, and counts once',
      run: async () => outlastsOutage(await createStore()),
    },
    {
      name: 'a busy server does not keep another from a global pool',
      async run() {
        const near = await createStore();
        await takesTurns(near, (await createFarStore?.()) ?? near);
      },
    },
    ...Object.entries(accountCases).map(([name, run]) => ({
      name,
      run: async () => run(await createStore()),
    })),
  ];
}

function defaults() {
  return {
    clock: manualClock(),
    keyPrefix: `conformance:${crypto.randomUUID()}:`,
    timeoutMs: 30_000,
    warn: false,
  } as const;
}

async function play({ moves }: Timeline, { charges, clock }: Harness): Promise<void> {
  const start = clock();
  const receipts: ChargeReceipt[] = [];

  async function make(move: Move): Promise<object> {
    const caller = { subject: 'someone', ...move.as };
    const pool = move.pool ?? 'a';
    const told: Record<string, unknown> = {};
    if (move.charge !== undefined) {
      const result = await charges.consumeCharge(
        typeof move.charge === 'number' ? { [pool]: move.charge } : move.charge,
        caller,
      );
      if (!result.ok) return result;
      receipts.push(result);
      told.replayed = result.replayed;
    }
    const receipt = receipts.at(move.of ?? -1)!;
    if (move.byKey) told.settled = await charges.settleCharge(move.byKey, move.settle!, caller);
    else if (move.settle !== undefined) await receipt.settle(move.settle);
    if (move.release) await receipt.release();
    if (move.renew) await receipt.renew();
    if (move.override !== undefined) {
      const { override } = move;
      await charges.overrideLimit(
        pool,
        override && { ...override, until: override.until && start + override.until },
        caller,
      );
    }
    if (move.grant !== undefined) await charges.grantCharge(pool, move.grant, caller);
    if (move.topOff) await charges.topOff(pool, caller);
    const states = await charges.getAllChargeStates(caller);
    const state = states.find(({ id }) => id === pool)!;
    const all = states.map(({ current, debt }) => (debt ? -debt : current)).join(' ');
    const since = (time: number | null) => time && time - start;
    return {
      ...state,
      ...told,
      all,
      nextRechargeAt: since(state.nextRechargeAt),
      fullAt: since(state.fullAt),
    };
  }

  for (const [index, [time, move, expected]] of moves.entries()) {
    clock.set(start + time);
    const result = await make(move).catch((error) => ({
      threw: error instanceof TypeError,
      error: `${error}`,
    }));
    expectFields(
      result,
      { threw: undefined, ...expected },
      `Move ${index + 1}, ${JSON.stringify(move)} at ${time} ms`,
    );
  }
}

async function admitsTheBudget({ charges }: Harness): Promise<void> {
  const results = await Promise.all(
    Array.from({ length: 40 }, () => charges.consumeCharge('a', { cost: 3 })),
  );
  const { current } = await charges.getChargeState('a');
  expectFields(
    { admitted: results.filter(({ ok }) => ok).length, current },
    { admitted: 16, current: 2 },
    '40 charges of 3',
  );
}

async function chargesAllOrNone({ charges }: Harness): Promise<void> {
  await Promise.all(
    Array.from({ length: 30 }, (_, i) => charges.consumeCharge(i % 2 ? { a: 2, b: 1 } : { b: 1, a: 2 })),
  );
  const [a, b] = await charges.getAllChargeStates();
  expectFields({ a: a?.current, b: b?.current }, { a: 70, b: 0 }, '30 charges of { a: 2, b: 1 }');
}

const MEMBER = { subject: 'ann', subjects: { team: 'acme' } };
const together = <T>(count: number, call: () => Promise<T>) =>
  Promise.all(Array.from({ length: count }, call));

async function countsOnce({ charges }: Harness): Promise<void> {
  await together(8, () => charges.grantCharge('a', 100, { ...MEMBER, idempotencyKey: 'webhook' }));
  const charged = await together(8, () =>
    charges.consumeCharge({ a: 10 }, { ...MEMBER, idempotencyKey: 'job' }),
  );
  const settled = await together(8, () => charges.settleCharge('job', { a: 3 }, MEMBER));
  const counts = {
    replayed: charged.filter((result) => result.ok && result.replayed).length,
    settled: settled.filter((answer) => answer === 'settled').length,
    current: (await charges.getChargeState('a', MEMBER)).current,
  };
  expectFields(counts, { replayed: 7, settled: 1, current: 97 }, '8 repeats of each');
}

async function overflowsExactly({ charges }: Harness): Promise<void> {
  await charges.grantCharge('b', 10, MEMBER);
  const admitted = async (costs: Costs) =>
    (await together(16, () => charges.consumeCharge(costs, MEMBER))).filter(({ ok }) => ok).length;
  const counts = { paid: await admitted({ a: 2 }), running: await admitted({ c: 1 }) };
  const [a, b] = await charges.getAllChargeStates(MEMBER);
  expectFields(
    { ...counts, left: a!.current + b!.current },
    { paid: 8, running: 3, left: 1 },
    '16 charges of 2 on 7 + 10, and 16 on 3 slots',
  );
}

async function survivesFlood(createStore: () => ChargeStore | Promise<ChargeStore>): Promise<void> {
  for (const onStoreError of ['deny', 'allow', memoryStore()] as const) {
    const { consumeCharge } = createChargeSystem({
      ...defaults(),
      pools: [{ id: 'a', maxCharges: 5, rechargeInterval: '1h' }],
      store: await createStore(),
      timeoutMs: 10_000,
      onStoreError,
    });
    const admitted = async (subjects: string[]) =>
      (await Promise.all(subjects.map((subject) => consumeCharge('a', { subject })))).filter(({ ok }) => ok)
        .length;
    const [flood, others] = await Promise.all([
      admitted(Array(40).fill('flood')),
      admitted(['ann', 'bob', 'cy']),
    ]);
    expectFields(
      { flood, others },
      { flood: 5, others: 3 },
      '40 charges on a bucket of 5, beside 3 other subjects',
    );
  }
}

const OWN = { id: 'own', maxCharges: 1000, rechargeInterval: '1h' } as const;
const SHARED = { id: 'shared', scope: 'global', maxCharges: 1e9, rechargeInterval: '1h' } as const;

async function outlastsOutage(store: ChargeStore): Promise<void> {
  let failuresLeft = 0;
  const apply: ChargeStore['apply'] = (step) =>
    failuresLeft-- > 0 ? Promise.reject(new Error('The store is away.')) : store.apply(step);
  const charges = createChargeSystem({ ...defaults(), pools: [OWN, SHARED], store: { apply } });
  const charge = async () =>
    (await charges.consumeCharge({ own: 400, shared: 400 }, MEMBER)) as ChargeReceipt;
  const [failed, cheaper] = [await charge(), await charge()];
  failuresLeft = 4;
  await Promise.all([failed.refund(), cheaper.settle(150), failed.refund()]);
  const { owed } = await charges.drain({ timeout: '30s' });
  const [own, shared] = (await charges.getAllChargeStates(MEMBER)).map(({ max, current }) => max - current);
  expectFields(
    { owed, own, shared },
    { owed: 0, own: 150, shared: 150 },
    'Two charges of 400, settled at 0 and 150',
  );
}

async function takesTurns(near: ChargeStore, far: ChargeStore): Promise<void> {
  const config = { ...defaults(), pools: [SHARED], timeoutMs: 10_000 };
  const [busy, other] = [near, far].map((store) => createChargeSystem({ ...config, store }));
  let [admitted, isOver] = [0, false];
  const load = together(8, async () => {
    // A store that answers at once would leave no time for the other's connection.
    for (let i = 1; !isOver; i++)
      await (i % 100 > 0 ? busy!.consumeCharge('shared') : new Promise((resolve) => setTimeout(resolve)));
  });
  while (admitted < 8 && (await other!.consumeCharge('shared')).ok) admitted++;
  isOver = true;
  await load;
  expectFields({ admitted }, { admitted: 8 }, '8 charges in turn, beside a server that keeps 8 in flight');
}

/** A wrapper that knows only the contract. */
function underOtherKeys(store: ChargeStore): ChargeStore {
  const moved = (key: string) => `${key}:wrapped`;
  return {
    apply: (step) =>
      store.apply({
        keys: step.keys.map(moved),
        now: step.now,
        get abandoned() {
          return step.abandoned;
        },
        run(values) {
          const { writes, outcome } = step.run(values);
          return { writes: writes.map((write) => ({ ...write, key: moved(write.key) })), outcome };
        },
      }),
  };
}

/** Sends the first two steps to two tenants' keys, and so on in turn. */
function byTenant(store: ChargeStore): ChargeStore {
  let steps = 0;
  return {
    apply(step) {
      const tenant = steps++ % 2;
      const keys = step.keys.map((key) => `${key}:${tenant}`);
      const get = (_: unknown, name: string) => (name === 'keys' ? keys : Reflect.get(step, name));
      return store.apply(tenant === 0 ? { ...step, keys } : new Proxy<typeof step>(step, { get }));
    },
  };
}

async function keepsTenantsApart({ charges }: Harness): Promise<void> {
  for (const [i, ok] of [true, true, false, false].entries())
    expectFields(await charges.consumeCharge('a'), { ok }, `Charge ${i + 1} of two tenants in turn`);
}

async function keepsSubjectsApart({ charges }: Harness): Promise<void> {
  const long = 'x'.repeat(10_000);
  const subjects = [
    ...[
      '',
      'a',
      'A',
      'a ',
      'a:a',
      'a}:a',
      '{a}',
      '%007b',
      '{',
      "'; --",
      '"',
      '\\',
      '\0',
      '\n',
      '|',
      '1',
      '1.0',
      '01',
    ],
    ...['\u00e9', 'e\u0301', '\ud800', '\ud801', '\ufffd', '😀', '__proto__', 'null', `${long}1`, `${long}2`],
  ];
  for (const ok of [true, false]) {
    for (const subject of subjects) {
      const what = `${ok ? 'First' : 'Second'} charge of ${JSON.stringify(subject.slice(-20))}`;
      expectFields(await charges.consumeCharge('a', { subject }), { ok }, what);
    }
  }
}

function expectFields(actual: object, expected: object, what: string): void {
  if (Object.entries(expected).every(([name, value]) => (actual as Record<string, unknown>)[name] === value))
    return;
  throw new Error(`${what}: expected ${JSON.stringify(expected)}, got ${JSON.stringify(actual)}.`);
}
