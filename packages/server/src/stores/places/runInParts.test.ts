import { describe, expect, test } from 'vitest';
import { storeSuite } from '../../../test/storeSuite.ts';
import { createChargeSystem, memoryStore } from '../../index.ts';
import { builtIn, storeOf } from '../engine/builtInStore.ts';

/** A place for each payer. Steps take turns, so that concurrent calls interleave part by part. */
function storeOfPlaces(meddle = (_place, _step, run) => run()) {
  const memory = memoryStore();
  const submit = (step, place) =>
    step.follow(
      new Promise(setImmediate).then(() => meddle(place, step, () => builtIn(memory).submit(step))),
    );
  const { listKeys, removeKeys } = memory;
  return storeOf({ submit, placeOf: ({ subject }) => subject, needsEntries: true }, { listKeys, removeKeys });
}

describe('with every payer in a place of its own', () =>
  storeSuite(storeOfPlaces, 60, { slowClocks: false }));

const ann = { subject: 'ann', subjects: { team: 'acme' } };
const plan = { id: 'plan', algorithm: 'calendar', period: 'year', maxCharges: 10, overflow: 'credits' };
const team = { id: 'team', per: 'team', maxCharges: 1, rechargeInterval: '1d' };

async function setUp(per, meddle?) {
  const pools = [plan, { id: 'credits', algorithm: 'balance', ...(per && { per }) }, team];
  const charges = createChargeSystem({ pools, store: storeOfPlaces(meddle), clock: () => 1e12, warn: false });
  await charges.grantCharge('credits', 20, ann);
  const left = async (caller = ann) =>
    (await charges.getAllChargeStates(caller)).slice(0, 2).map(({ current, debt = 0 }) => current - debt);
  return { charges, left };
}

test('a charge that is refused in another place leaves the credits of one that raced it untouched', async () => {
  const { charges, left } = await setUp(undefined);
  const [refused, plain] = await Promise.all([
    charges.consumeCharge({ plan: 10, team: 2 }, ann),
    charges.consumeCharge({ plan: 6 }, ann),
  ]);
  expect([refused.ok, plain.pools[1].current, await left()]).toEqual([false, 14, [4, 20]]);
});

test("concurrent upward settlements leave their debt on a team's balance, once each", async () => {
  const { charges, left } = await setUp('team');
  const callers = ['a', 'b', 'c'].map((subject) => ({ ...ann, subject }));
  const receipts = await Promise.all(callers.map((caller) => charges.consumeCharge({ plan: 1 }, caller)));
  await Promise.all(receipts.map((receipt) => receipt.settle(25)));
  expect(await Promise.all(callers.map(left))).toEqual(Array(3).fill([0, -25]));
});

test.each(['ann', 'acme'])('a settlement carries on after its part in %s was answered late', async (slow) => {
  let losses = 1;
  const { charges, left } = await setUp('team', (place, step, run) => {
    if (place !== slow || step.kind !== 'settle' || losses-- <= 0) return run();
    const outcome = run();
    step.findOut = async () => outcome;
    throw new Error('Socket closed');
  });
  await (await charges.consumeCharge({ plan: 1 }, ann)).settle(35);
  await expect.poll(left).toEqual([0, -5]);
});

const shared = { id: 'shared', scope: 'global', maxCharges: 100, rechargeInterval: '1d' };

describe.each(['ann', 'acme', ''])('with the place "%s" away for a while', (away) => {
  async function setUpAway() {
    const outage = { failures: 0 };
    const store = storeOfPlaces((place, step, run) =>
      place === away && step.kind === 'settle' && outage.failures-- > 0
        ? Promise.reject(new Error('down'))
        : run(),
    );
    const pools = [{ ...plan, overflow: undefined }, { ...team, maxCharges: 10 }, shared];
    const charges = createChargeSystem({
      pools,
      store,
      clock: () => 1e12,
      onStoreError: 'allow',
      warn: false,
    });
    const left = async () => (await charges.getAllChargeStates(ann)).map(({ current }) => current);
    return { charges, outage, left };
  }

  test.each([undefined, 'job'])(
    'a settlement counts once in each place (key: %s)',
    async (idempotencyKey) => {
      const { charges, outage, left } = await setUpAway();
      await charges.consumeCharge({ plan: 5, team: 5, shared: 5 }, ann);
      const paid = await charges.consumeCharge({ plan: 4, team: 4, shared: 4 }, { ...ann, idempotencyKey });
      outage.failures = 3;
      await paid.settle(1);
      expect([await charges.drain(), outage.failures, await left()]).toEqual([{ owed: 0 }, -1, [4, 4, 94]]);
    },
  );

  test('a charge that a later place refuses is refused even under allow, and given back in the end', async () => {
    const { charges, outage, left } = await setUpAway();
    await charges.consumeCharge({ shared: 99 });
    outage.failures = 3;
    expect((await charges.consumeCharge({ plan: 4, team: 4, shared: 4 }, ann)).ok).toBe(false);
    expect([await charges.drain(), await left()]).toEqual([{ owed: 0 }, [10, 10, 1]]);
  });
});

test('a charge that one place refuses is refused under allow, though another is away', async () => {
  const store = storeOfPlaces((place, _step, run) =>
    place === '' ? Promise.reject(new Error('down')) : run(),
  );
  const charges = createChargeSystem({ pools: [team, shared], store, onStoreError: 'allow', warn: false });
  await charges.consumeCharge('team', ann);
  expect((await charges.consumeCharge({ team: 1, shared: 1 }, ann)).ok).toBe(false);
});

test('what a pool leaves for a balance that is away is owed until that is back', async () => {
  let failures = 3;
  const { charges, left } = await setUp('team', (place, step, run) =>
    place === 'acme' && step.kind === 'settle' && failures-- > 0 ? Promise.reject(new Error('down')) : run(),
  );
  await (await charges.consumeCharge({ plan: 1 }, ann)).settle(15);
  expect([await charges.drain(), await left()]).toEqual([{ owed: 0 }, [0, 15]]);
});
