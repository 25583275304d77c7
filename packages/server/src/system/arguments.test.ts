// Arguments that were not awaited, are of another type, or change after the call.
import { describe, expect, test } from 'vitest';
import { refusalResponse } from '../adapters/http/index.ts';
import { ChargeRefusedError, createChargeSystem, memoryStore } from '../index.ts';
import { trackUsage } from '../monitoring/usage/index.ts';

const later = (value) => Promise.resolve(value);
const ann = { subject: 'ann' };

function setUp(options = {}) {
  const [heard, warnings, memory] = [[], [], memoryStore()];
  const charges = createChargeSystem({
    pools: [
      { id: 'ai', maxCharges: 10, rechargeInterval: '1h', tiers: { 2: { maxCharges: 50 } } },
      { id: 'team', per: 'team', maxCharges: 10, rechargeInterval: '1h' },
      { id: 'budget', scope: 'global', hidden: true, maxCharges: 777, rechargeInterval: '1h' },
    ],
    store: { apply: async (step) => memory.apply(await later(step)) },
    warn: (message) => warnings.push(message),
    ...options,
  });
  const left = async () => (await charges.getChargeState('ai', { ...ann })).current;
  return { charges, heard, warnings, left };
}

const METHODS = {
  consumeCharge: (charges, caller) => charges.consumeCharge('ai', caller),
  waitForCharge: (charges, caller) => charges.waitForCharge('ai', caller),
  settleCharge: (charges, caller) => charges.settleCharge('job', 1, caller),
  getChargeState: (charges, caller) => charges.getChargeState('ai', caller),
  getAllChargeStates: (charges, caller) => charges.getAllChargeStates(caller),
  getChargeStatus: (charges, caller) => charges.getChargeStatus(caller),
  checkCharges: (charges, caller) => charges.checkCharges(['ai'], caller),
  topOff: (charges, caller) => charges.topOff('ai', caller),
  grantCharge: (charges, caller) => charges.grantCharge('ai', 1, caller),
  revokeCharge: (charges, caller) => charges.revokeCharge('ai', 1, caller),
  overrideLimit: (charges, caller) => charges.overrideLimit('ai', { maxCharges: 1 }, caller),
};
const viaIdentify = (charges, caller) =>
  charges.withCharge('ai', () => new Response(), { identify: () => caller })(new Request('http://localhost'));

describe.each([...Object.entries(METHODS), ['identify', viaIdentify]])('%s', (name, call) => {
  test.each([
    [{ ...ann, tier: later('2') }, /tier must.*not a Promise/],
    [{ ...ann, tier: { name: '2' } }, /tier must.*not an object/],
    [{ ...ann, subjects: later({ team: 'acme' }) }, /subjects must.*not a Promise/],
    [{ ...ann, subjects: new Map([['team', 'acme']]) }, /subjects must.*not a Map/],
    [{ ...ann, limits: later({}) }, /limits must.*not a Promise/],
    [{ ...ann, limits: 5 }, /limits must.*not 5/],
    [{ subject: later('ann') }, /subject must.*not a Promise/],
    ...(name === 'identify' ? [] : [[later(ann), /caller.*not a Promise/]]),
    ...(name === 'settleCharge' ? [] : [[{ ...ann, limits: { ai: later({}) } }, /limits.*not a Promise/]]),
  ])('refuses caller %#, and changes nothing', async (caller, message) => {
    const { charges, left } = setUp();
    await expect(call(charges, caller)).rejects.toThrow(message);
    expect(await left()).toBe(10);
  });
});

test.each([
  [later({ ai: 1 }), 'a Promise'],
  [later(1), 'a Promise'],
  [new Map([['ai', 1]]), 'a Map'],
  [[], 'an array'],
  [{ ai: later(1) }, 'a Promise'],
  [{ ai: 10n }, '10n'],
])('amounts %# are refused by name, and the charge can still be settled', async (amounts, shown) => {
  const { charges, left } = setUp();
  const paid = await charges.consumeCharge({ ai: 5 }, { ...ann, idempotencyKey: 'job' });
  for (const call of [
    () => charges.consumeCharge(amounts, ann),
    () => charges.waitForCharge(amounts, ann),
    () => charges.settleCharge('job', amounts, ann),
    () => paid.settle(amounts),
  ])
    await expect(call()).rejects.toThrow(`not ${shown}`);
  await paid.settle(2);
  expect(await left()).toBe(8);
});

test('a tier may be a number, also for a worker; false is none, and so is anything where there are no tiers', async () => {
  const { charges } = setUp();
  const maxOf = async (tier) => (await charges.consumeCharge('ai', { ...ann, tier })).pools[0].max;
  expect([await maxOf(2), await maxOf(2n), await maxOf(3), await maxOf(false)]).toEqual([50, 50, 10, 10]);
  await charges.consumeCharge({ ai: 30 }, { subject: 'bob', tier: 2, idempotencyKey: 'job' });
  await charges.settleCharge('job', 20, { subject: 'bob' });
  expect((await charges.getChargeState('ai', { subject: 'bob', tier: 2 })).current).toBe(30);
  const plain = setUp({ pools: [{ id: 'ai', maxCharges: 1, rechargeInterval: '1h' }] }).charges;
  expect((await plain.consumeCharge('ai', { tier: { name: 'pro' } })).ok).toBe(true);
});

describe('a caller that is changed after the call', () => {
  test.each([...Object.entries(METHODS), ['identify', viaIdentify]])(
    'is heard of as it was by %s',
    async (name, call) => {
      const heard = [];
      const hear = ({ subject, subjects = { team: 'acme' } }) => heard.push([subject, subjects.team]);
      const isRead = /^(get|check)/.test(name);
      const store = isRead
        ? { store: { apply: () => Promise.reject(new Error('down')) }, onStoreError: 'allow' }
        : {};
      const { charges } = setUp({ onEvent: hear, onAudit: hear, ...store });
      if (name === 'settleCharge') await charges.consumeCharge('ai', { ...ann, idempotencyKey: 'job' });
      heard.length = 0;
      const caller = { ...ann, subjects: { team: 'acme' } };
      const running = call(charges, caller);
      caller.subject = 'bob';
      caller.subjects.team = 'other';
      await running;
      expect(heard).toEqual([['ann', 'acme']]);
    },
  );

  test('is settled and counted as it was, also if its fields are getters', async () => {
    const { charges } = setUp();
    const usage = trackUsage(charges);
    let current = 'ann';
    class Session {
      get subject() {
        return current;
      }
    }
    const paid = await charges.consumeCharge({ budget: 5 }, new Session());
    current = 'bob';
    await paid.settle(3);
    expect((await usage.report('budget')).top).toEqual([{ subject: 'ann', spent: 3, refusals: 0 }]);
    await usage.stop();
  });

  test('waits for what it asked, as who it was', async () => {
    const { charges, left } = setUp();
    const [costs, caller] = [{ ai: 1 }, { ...ann }];
    const waiting = charges.waitForCharge(costs, caller);
    [costs.ai, caller.subject] = [4, 'bob'];
    await waiting;
    expect(await left()).toBe(9);
  });
});

test.each([
  [(charges) => charges.checkCharges(['ai'], { cost: 5 }), /checkCharges: cost is ignored/],
  [(charges) => charges.consumeCharge('ai', { timeout: '1s' }), /timeout is ignored.*waitForCharge/],
  [
    (charges) => charges.overrideLimit('ai', { blocked: true }, { expiresAt: 1 }),
    /expiresAt is ignored.*until/,
  ],
  [(charges) => viaIdentify(charges, { ...ann, cost: 5 }), /identify: cost is ignored/],
  [async (charges) => (await charges.consumeCharge('ai')).refund(0.5), /refund\(\) takes no amount/],
  [async (charges) => (await charges.consumeCharge('ai')).refund({ ai: 0.5 }), /refund\(\) takes no amount/],
])('ignored option %# gets one warning', async (call, message) => {
  const { charges, warnings } = setUp();
  for (const _ of [1, 2]) await call(charges);
  expect(warnings).toEqual([expect.stringMatching(message)]);
});

test.each([
  [({ charges }) => charges.waitForCharge('ai', { signal: new AbortController() }), /controller.signal/],
  [({ charges }) => charges.grantCharge('ai', 10n), /not 10n/],
  [({ charges }) => charges.consumeCharge('ai', { hold: new Date(0) }), /not the Date 1970/],
  [({ charges }) => trackUsage(charges, later({})), /not a Promise/],
  [({ charges }) => trackUsage(charges).report('ai', new Date(0)), /not the Date/],
  [
    () => setUp({ pools: [{ id: 'ai', maxCharges: 1, rechargeInterval: 1, tiers: later({}) }] }),
    /tiers.*a Promise/,
  ],
])('bad argument %# is shown as it was written', async (call, message) => {
  await expect(async () => call(setUp())).rejects.toThrow(message);
});

test('a key that conflicts says what it was first used for', async () => {
  const { charges } = setUp();
  const caller = { ...ann, subjects: { team: 'a,b;c' }, idempotencyKey: 'job' };
  await charges.consumeCharge({ ai: 2.5, team: 1 }, caller);
  await expect(charges.topOff('ai', caller)).rejects.toThrow(
    'first used for a charge of 2.5 in "ai" for "ann" and of 1 in "team" for "a,b;c", and now for a top-off in "ai" for "ann".',
  );
});

test.each([
  ['spreading', (result) => ({ ...result })],
  ['leaving out ok', ({ ok: _, ...error }) => error],
  ['JSON', (result) => JSON.parse(JSON.stringify(result))],
])("a hidden pool's refusal stays hidden when it is copied by %s", async (_, copy) => {
  const { charges } = setUp();
  await charges.consumeCharge({ budget: 700 });
  for (const budget of [100, 1000]) {
    const result = await charges.consumeCharge({ budget });
    const thrown = new ChargeRefusedError(copy(result));
    const route = charges.withCharge('ai', () => Promise.reject(thrown));
    const answers = [refusalResponse(copy(result)), await route(new Request('http://localhost'))];
    const texts = [thrown.message, ...(await Promise.all(answers.map((answer) => answer.text())))];
    expect([result.max, texts.filter((text) => /\b777?\b|hidden/.test(text))]).toEqual([777, []]);
  }
});
