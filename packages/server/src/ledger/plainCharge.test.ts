import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isPlainBucket, plainCharge } from './plainCharge.ts';
import { transact } from './transact.ts';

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
  holds: rarely(fc.constant([{ amount: 1, until: 1050 }])),
});
const entry = fc.record({
  pool: fc.record({ id: fc.constant('a'), dryRun: fc.boolean() }),
  limits: fc.record({
    kind: rarely(fc.constant('fixed-window')).map((kind) => kind ?? 'token-bucket'),
    max: fc.constantFrom(0, 20, 40, 40, Infinity),
    rechargeAmount: fc.integer({ min: 1, max: 5 }),
    interval: fc.constantFrom(2.5, 7, 1000),
  }),
  op: fc.record({ type: fc.constant('charge'), amount: fc.nat(12), heldUntil: rarely(time) }),
});

test('the short way gives what the general one does, wherever it gives anything', () => {
  let taken = 0;
  fc.assert(
    fc.property(bucket, entry, time, (stored, own, now) => {
      const step = { kind: 'charge', now, entries: [own], records: [] };
      const outcome = isPlainBucket(stored) && plainCharge(step, stored);
      if (outcome) taken++;
      if (outcome) expect(outcome).toEqual(transact(step, [stored]));
    }),
    { seed: 2026, numRuns: 3000 },
  );
  expect(taken).toBeGreaterThan(500);
});
