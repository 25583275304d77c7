import { startRedis } from '@chargepool/testkit';
import { afterAll, describe, expect, test } from 'vitest';
import { mapStore } from '../../test/mapStore.ts';
import { createChargeSystem, memoryStore, redisStore } from '../index.ts';
import { manualClock } from '../testing/index.ts';
import { eraseSubject, exportBuckets, readJournal, transferCredits } from './index.ts';

const server = await startRedis();
afterAll(() => server.stop());

const DAY = 86_400_000;
const [from, to] = [{ subject: 'ann' }, { subject: 'bob' }];
const credits = { id: 'credits', algorithm: 'balance', journal: '400d' };
const plan = { id: 'plan', algorithm: 'calendar', period: 'day', maxCharges: 100, overflow: 'credits' };
const apart = () => redisStore(server.admin, { cluster: true });

function setUp(store, pools = [plan, credits]) {
  const [clock, audits, alerts, work] = [manualClock(), [], [], []];
  const charges = createChargeSystem({
    ...{ pools, store, clock, keyPrefix: `${crypto.randomUUID()}:`, timeoutMs: 30_000, warn: false },
    onAudit: (event) => audits.push(event),
    onAlert: ({ subject, threshold, cause }) => alerts.push(`${subject} ${threshold} ${cause}`),
    waitUntil: (promise) => work.push(promise),
  });
  const state = (caller) => charges.getChargeState('credits', caller);
  return {
    ...{ charges, clock, audits, state },
    alerts: () => Promise.all(work).then(() => alerts.splice(0)),
    grant: (amount, more) => charges.grantCharge('credits', amount, { ...from, ...more }),
    move: (more) => transferCredits(charges, 'credits', { from, to, idempotencyKey: 'k', ...more }),
    both: (callers = [from, to]) =>
      Promise.all(callers.map((each) => state(each).then(({ current, debt = 0 }) => current - debt))),
  };
}

describe.each([
  ['memory', memoryStore],
  ["a user's store", mapStore],
  ['Redis', () => redisStore(server.admin)],
  ['Redis, with payers apart', apart],
])('on %s', (_, newStore) => {
  test('credits that an allowance is owed pay it, and do not move', async () => {
    const { charges, grant, move, both } = setUp(newStore());
    await (await charges.consumeCharge({ plan: 50 }, { ...from, hold: '1h' })).settle(300);
    await grant(500);
    await expect(move({ amount: 301, idempotencyKey: 'more' })).rejects.toMatchObject({
      charge: { max: 300 },
    });
    expect([await move(), await move(), await both()]).toEqual([{ amount: 300 }, { amount: 300 }, [0, 300]]);
    expect(await charges.getChargeState('plan', from)).not.toHaveProperty('debt');
    const { lines } = await readJournal(charges, 'credits', from);
    expect(lines.map(({ type, amount }) => `${type} ${amount}`)).toEqual([
      'transfer -300',
      'settlement -200',
      'grant 500',
    ]);
  });

  test('all moves with its expiries, once, and both journals and onAudit say so', async () => {
    const { charges, clock, audits, state, grant, move, both } = setUp(newStore());
    const expiresAt = clock() + DAY;
    await grant(500);
    await grant(200.5, { expiresAt });
    await charges.overrideLimit('credits', { blocked: true }, from);
    const remarks = { note: 'Merged; a, b', actor: 'support-7' };
    expect(await Promise.all([move(remarks), move(remarks), move(remarks)])).toEqual(
      Array(3).fill({ amount: 700.5 }),
    );
    expect(await state(to)).toMatchObject({ current: 700.5, expiring: [{ amount: 200.5, at: expiresAt }] });
    await charges.overrideLimit('credits', { blocked: false }, from);
    await grant(7);
    expect([await move(), await both()]).toEqual([{ amount: 700.5 }, [7, 700.5]]);

    const common = { ...remarks, idempotencyKey: 'k', at: clock() };
    for (const [caller, amount] of [
      [from, -700.5],
      [to, 700.5],
    ]) {
      const { lines } = await readJournal(charges, 'credits', caller);
      expect(lines.filter(({ type }) => type === 'transfer')).toMatchObject([{ ...common, amount }]);
      expect(audits.filter(({ type, subject }) => type === 'transfer' && subject === caller.subject)).toEqual(
        [{ type: 'transfer', poolId: 'credits', ...caller, ...common, amount }],
      );
    }
  });

  test('what is held stays, with the credits that it would spend', async () => {
    const { charges, clock, state, grant, move, both } = setUp(newStore());
    const expiresAt = clock() + DAY;
    await grant(500);
    await grant(200, { expiresAt });
    const job = await charges.consumeCharge({ plan: 250 }, { ...from, hold: '1h' });
    await expect(move({ amount: 551 })).rejects.toMatchObject({
      charge: { code: 'COST_TOO_HIGH', reason: 'no-credit', cost: 551, max: 550 },
    });
    await move({ amount: 60 });
    expect(await state(to)).toMatchObject({ current: 60, expiring: [{ amount: 50, at: expiresAt }] });
    expect(await move({ idempotencyKey: 'rest' })).toEqual({ amount: 490 });
    await job.refund();
    expect([await both(), (await state(from)).expiring]).toEqual([
      [150, 550],
      [{ amount: 150, at: expiresAt }],
    ]);
  });

  test("each payer's overdue holds are paid from its own balance first", async () => {
    const { charges, clock, grant, move, both } = setUp(newStore());
    await Promise.all([grant(500), grant(300, to)]);
    await charges.consumeCharge({ plan: 400 }, { ...from, hold: '1m', unsettled: 110 });
    await charges.consumeCharge({ plan: 400 }, { ...to, hold: '1m', unsettled: 130 });
    clock.advance(DAY);
    expect([await move(), await both()]).toEqual([{ amount: 490 }, [0, 760]]);
  });

  test('a debt moves only without an amount, and an amount of 0 moves nothing', async () => {
    const { charges, grant, move, both } = setUp(newStore());
    await grant(100, to);
    await charges.revokeCharge('credits', 130, from);
    await expect(move({ amount: 1 })).rejects.toThrow('Not enough');
    expect(await move({ amount: 0, idempotencyKey: 'none' })).toEqual({ amount: 0 });
    expect([await move(), await move(), await both()]).toEqual([
      { amount: -130 },
      { amount: -130 },
      [0, -30],
    ]);
  });

  test('a key belongs to its sender and to one transfer, and can be used anew once it is forgotten', async () => {
    const { clock, grant, move, both } = setUp(newStore());
    await grant(100, { idempotencyKey: 'paid' });
    await grant(5, { subject: 'cy' });
    await move({ amount: 10, remember: '1h' });
    await expect(move({ amount: 11 })).rejects.toThrow(
      'first used for a transfer of 10 in "credits" for "ann"',
    );
    await expect(move()).rejects.toThrow('now for a transfer in "credits"');
    await expect(move({ amount: 10, to: { subject: 'cy' } })).rejects.toThrow('to another payer');
    await expect(move({ idempotencyKey: 'paid' })).rejects.toThrow('first used for a grant of 100');
    await move({ from: { subject: 'cy' } });
    clock.advance(3_600_000);
    await move({ amount: 10 });
    expect(await both()).toEqual([80, 25]);
  });

  test("a team's transfer counts once, whichever member repeats it", async () => {
    const { grant, move, both, audits } = setUp(newStore(), [{ ...credits, per: 'team' }]);
    const [red, blue] = ['red', 'blue'].map((team) => ({ subjects: { team } }));
    await grant(100, red);
    for (const member of [from, to]) await move({ from: { ...red, ...member }, to: blue, amount: 30 });
    expect([await both([red, blue]), audits.map(({ subject }) => subject)]).toEqual([
      [70, 30],
      ['red', 'red', 'blue'],
    ]);
  });

  test("it raises and arms alerts as an owner's change", async () => {
    const { charges, alerts, grant, move } = setUp(newStore(), [{ ...credits, alertBelow: [100] }]);
    await Promise.all([grant(500), grant(150, to)]);
    await charges.consumeCharge({ credits: 100 }, to);
    expect(await alerts()).toEqual(['bob 100 spending']);
    await move();
    expect(await alerts()).toEqual(['ann 100 owner']);
    await charges.consumeCharge({ credits: 500 }, to);
    expect(await alerts()).toEqual(['bob 100 spending']);
  });
});

test('where two payers can commit together, it is one step', async () => {
  const [inner, steps] = [redisStore(server.admin), []];
  const { grant, move, both } = setUp({ apply: (step) => steps.push(step) && inner.apply(step) }, [credits]);
  await grant(100);
  await move();
  expect([steps.length, await both()]).toEqual([2, [0, 100]]);
});

test.each(
  [1, 2, 3, 4].flatMap((step) => [
    [step, 'before'],
    [step, 'after'],
  ]),
)(
  'where they lie apart and step %i fails %s it runs, a repeat finishes it, whatever the sender has got since',
  async (failing, when) => {
    const inner = apart();
    let left = Infinity;
    async function apply(step) {
      const fails = --left === 0;
      const outcome = fails && when === 'before' ? undefined : await inner.apply(step);
      if (fails) throw new Error('Down');
      return outcome;
    }
    const { charges, grant, move, both } = setUp({ apply });
    await grant(100);
    left = failing;
    await expect(move()).rejects.toMatchObject({ code: 'CHARGE_UNAVAILABLE' });
    const [kept, arrived] = await both();
    expect(kept + arrived).toBeLessThanOrEqual(100);
    await grant(7);
    await Promise.all([move(), move()]);
    expect(await both()).toEqual(kept > 0 ? [0, 107] : [7, 100]);
    expect((await readJournal(charges, 'credits', to)).lines).toHaveLength(1);
  },
);

test.each([from, to])('erasing %o afterwards leaves that id nowhere', async (payer) => {
  const { charges, grant, move } = setUp(apart());
  await grant(100);
  await move({ amount: 40 });
  await eraseSubject(charges, payer);
  const rows = [];
  for await (const row of exportBuckets(charges)) rows.push(row);
  expect(JSON.stringify(rows).match(/ann|bob/g)).not.toContain(payer.subject);
});

test.each([
  [{ idempotencyKey: undefined }, 'idempotencyKey must be 1 to 255 characters'],
  [{ from: 'ann' }, 'from must name a payer, as { subject }'],
  [{ to: { subject: undefined } }, 'to must name a payer'],
  [{ to: from }, 'the same payer'],
  ...[-1, NaN, null, '5', Infinity].map((amount) => [{ amount }, 'a transfer must be a finite number']),
  [{ amount: 1e13 }, 'at most'],
  [{ ammount: 5 }, 'unknown option "ammount"'],
  [{ remember: 'long' }, 'remember'],
  [{ note: 'x'.repeat(201) }, 'note must be text of up to 200'],
])('%o is refused, and nothing moves', async (options, message) => {
  const { grant, move, both } = setUp(memoryStore());
  await grant(100);
  await expect(move(options)).rejects.toThrow(message);
  expect(await both()).toEqual([100, 0]);
});

test('only a balance can be transferred', async () => {
  const { charges } = setUp(memoryStore());
  await expect(transferCredits(charges, 'plan', { from, to, idempotencyKey: 'k' })).rejects.toThrow(
    'needs a balance',
  );
});
