import { expect, test } from 'vitest';
import { clone } from './bucket.ts';
import { decodeValue, encodeValue } from './codec/value.ts';
import { KINDS } from './kinds/kindOf.ts';
import { nextVersion } from './records.ts';
import { reversal } from './reversal.ts';
import { settlement } from './settlement.ts';
import { transact } from './transact.ts';

const NOW = 1_000_000;
const hourly = { kind: 'fixed-window', max: 10, rechargeAmount: 0, interval: 3_600_000 };
const money = { kind: 'balance', max: 0, rechargeAmount: 0, interval: 0 };
const overflow = { balanceId: 'credits', hasSamePayer: true };
const entry = (id, limits, op, more) => ({
  pool: { id, dryRun: false, alertBelow: [] },
  subject: 'ann',
  limits,
  op,
  ...more,
});
const chargeOf = (amount) => [
  entry('plan', hourly, { type: 'charge', amount }, { overflow }),
  entry('credits', money, { type: 'charge', amount: 0, isImplied: true }),
];
const balanceOf = (credits, expiring?) => Object.freeze({ kind: 'balance', credits, expiring, openedAt: 0 });
const run = (kind, entries, stored, records = []) => transact({ kind, now: NOW, entries, records }, stored);
const bucketsOf = ({ effects }) => effects.map(({ bucket }) => bucket);

test('a charge says what each bucket paid, and leaves what was stored as it is', () => {
  const stored = [undefined, balanceOf(20, [{ amount: 3, until: 2 * NOW }])];
  const { ok, effects } = run('charge', chargeOf(15), stored);
  expect([ok, effects.map(({ paid }) => paid), stored[1].credits]).toEqual([true, [10, 5], 20]);
  expect(effects[1].payment).toMatchObject({ taken: 5, expiring: [{ amount: 3, until: 2 * NOW }] });
});

test('a refusal writes nothing, and says what the short bucket would need beside its credits', () => {
  const { status, effects, shortfalls } = run('charge', chargeOf(15), [undefined, balanceOf(4)]);
  expect([status, shortfalls, effects.some(({ isWritten }) => isWritten)]).toEqual([
    'refused',
    [{ index: 0, need: 11 }],
    false,
  ]);
});

test('a record is written with the payments, or stops everything if its version has moved on', () => {
  const records = [{ write: nextVersion(0, 'paid:$', 2 * NOW) }];
  const first = run('charge', chargeOf(4), [undefined, undefined, undefined], records);
  expect(first.records).toEqual([
    { kind: 'record', version: 1, text: `paid:4/0/${NOW}`, expiresAt: 2 * NOW },
  ]);
  const again = run('charge', chargeOf(4), [...bucketsOf(first), ...first.records], records);
  expect([again.ok, again.status, again.effects[0].bucket.spent]).toEqual([false, 'record-conflict', 4]);
});

test.each([
  [15, [], []],
  [12, ['refund', 'collect'], [0, -3]],
  [4, ['refund', 'collect'], [-6, -5]],
  [40, ['spend', 'collect'], [10, 15]],
])('a charge of 15 that is settled at %i runs %j, and pays %j', (actual, types, paid) => {
  const charged = run('charge', chargeOf(15), [undefined, balanceOf(20)]);
  const entries = settlement(charged.effects, [actual, 0], NOW);
  const { effects } = run('settle', entries, bucketsOf(charged));
  expect([entries.map(({ op }) => op.type), effects.map((effect) => effect.paid)]).toEqual([types, paid]);
});

test('a settlement whose balance lies elsewhere leaves the rest unpaid, for that', () => {
  const charged = run('charge', chargeOf(8), [undefined, balanceOf(20)]);
  const [pool] = settlement(charged.effects, [15, 0], NOW);
  const [{ paid, unpaid }] = run('settle', [pool], bucketsOf(charged)).effects;
  expect([paid, unpaid]).toEqual([2, 5]);
});

test.each([
  ['charge', { type: 'charge', amount: 7 }],
  ['grant', { type: 'grant', amount: 7, expiresAt: 3 * NOW }],
  ['revoke', { type: 'revoke', amount: 12 }],
])('the reversal of %s %j leaves a balance as it was', (kind, op) => {
  const before = balanceOf(10, [{ amount: 4, until: 2 * NOW }]);
  const transaction = { kind, now: NOW, entries: [entry('credits', money, op)], records: [] };
  const outcome = transact(transaction, [before]);
  const undone = run('settle', reversal(transaction, outcome).entries, bucketsOf(outcome));
  expect(bucketsOf(undone)).toEqual([before]);
});

test.each([
  '1t:5:7',
  '1s:5:7:9:3',
  '2f:5:7:0:0:0/0:(b9/-1)(h5/90)(o7/0/5/1/2/-1)(t6/99)',
  '2c:5:0:86400000:0::(p0/1/1/7)',
  '3b:-9:7:0:0::(e4/90)(a2/7)',
  '4c:5:0:86400000:0::(p0/1/1/7)(o7/0/5/1)(R7/2/-1)(L3/8/2/7/2/-1)(v1/9/5/0/0/5)(u0/2/2/0/0/2/-1/0)(w11/80/90)#1,2,80,9;2,9,90,9,1,0,4;',
  '4b:-9:7:0:0::(r4/4/90/3/8/4)(w4/90/90)#1,4,90,9;',
  '2l:3:80:90:0::1,1,90;2,2,80;',
  '3k:1:90:0:0::charge@7;a,ann,4,4/4/7/0/0^4/90',
])('%s is written as it was read, in format 1 or 4', (text) => {
  expect(encodeValue(decodeValue(text))).toBe(text.replace(/^[23]/, '4'));
});

test.each([
  '5b:-9:7:0:0::',
  '4b:-9:7:0:0::(r4/0/0)(w4/90/90)',
  '4t:5:7:0:0::(v0/4/5/0/0/4)(w4/90/90)#1,4,90,9;',
  '2b:-9:7:0:0::(e4)',
  '4b:-9:7:0:0::(Z1)',
  '4b:-9:7:0:0::x',
  '2t:5:7:0:0::(e4/90)',
  `2t:5:7:0:0::(h${'9'.repeat(20)}/1)`,
])('%s is refused', (text) => expect(decodeValue(text)).toBeNull());

test.each(Object.keys(KINDS))('a copy of a %s has every field of its kind', (name) => {
  const bucket = KINDS[name].fromColumns(1, 2, 0, 4);
  for (const [i, field] of Object.keys(bucket).entries()) if (field !== 'kind') bucket[field] = i + 100;
  expect(clone(bucket)).toEqual(bucket);
});
