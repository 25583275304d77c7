import fc from 'fast-check';
import { expect, test } from 'vitest';
import { plainCharge } from './plainCharge.ts';
import { transactInFull } from './transact.ts';

const rarely = (arbitrary) => fc.oneof({ weight: 12, arbitrary: fc.constant(undefined) }, arbitrary);
const time = fc.integer({ min: 1000, max: 1100 });
const bucket = fc.record({
  kind: fc.constant('token-bucket'),
  spent: fc.integer({ min: -3, max: 30 }),
  debtAbove: rarely(fc.nat(20)).map((line) => line ?? 0),
  tickAt: time,
  tickFraction: fc.constantFrom(0, 0.5),
  blockedUntil: rarely(time),
  override: rarely(fc.record({ max: fc.nat(9), until: time })),
  paidHolds: rarely(fc.constant([{ amount: 1, until: 1050 }])),
});
const entry = fc.record({
  pool: fc.record({ id: fc.constant('a'), dryRun: fc.boolean() }),
  limits: fc.record({
    kind: rarely(fc.constant('fixed-window')).map((kind) => kind ?? 'token-bucket'),
    max: fc.constantFrom(0, 20, 40, 40, Infinity),
    rechargeAmount: fc.integer({ min: 1, max: 5 }),
    interval: fc.constantFrom(2.5, 7, 1000),
  }),
  op: fc.record({
    type: fc.constant('charge'),
    amount: fc.nat(12),
    hold: rarely(fc.record({ id: time, until: time, unsettled: fc.constant(0) })),
  }),
});

test('the short way gives what the general one does, wherever it gives anything', () => {
  let taken = 0;
  fc.assert(
    fc.property(bucket, entry, time, (stored, own, now) => {
      const step = { kind: 'charge', now, entries: [own], records: [] };
      const outcome = plainCharge(step, stored);
      if (outcome) taken++;
      if (outcome) expect(outcome).toEqual(transactInFull(step, [stored]));
    }),
    { seed: 2026, numRuns: 3000 },
  );
  expect(taken).toBeGreaterThan(500);
});
