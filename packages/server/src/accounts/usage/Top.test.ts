import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Top } from './Top.ts';

const amounts = fc.array(fc.tuple(fc.nat(15).map(String), fc.integer({ min: -20, max: 100 })), {
  maxLength: 30,
});

test('after any merges, no total is off by more than the error, nor the error by more than its share', () => {
  fc.assert(
    fc.property(fc.array(amounts, { maxLength: 8 }), (flushes) => {
      const [stored, truth] = [new Top(), new Map()];
      for (const flush of flushes) {
        const own = new Top();
        for (const [subject, amount] of flush) {
          truth.set(subject, (truth.get(subject) ?? 0) + amount);
          own.add(subject, amount);
          own.keep(8);
        }
        stored.merge(own);
        stored.keep(4);
      }
      for (const [subject, total] of truth)
        expect(Math.abs(total - (stored.tallies.get(subject)?.count ?? 0))).toBeLessThanOrEqual(stored.error);
      expect(stored.error).toBeLessThanOrEqual(
        flushes.flat().reduce((sum, [, amount]) => sum + Math.abs(amount), 0) / 4,
      );
      expect(stored.tallies.size).toBeLessThanOrEqual(4);
    }),
    { seed: 2026, numRuns: 500 },
  );
});
