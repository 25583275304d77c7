import { expect } from 'vitest';
import { createChargeSystem } from '../src/index.ts';
import fixture from './fixtures/format-1.json' with { type: 'json' };

/** Writes the fixtures with `put(key, value)`, behind the store's back, and reads and spends them through it. */
export async function expectFixturesRead(store, put) {
  const charges = createChargeSystem({
    pools: fixture.pools,
    store,
    clock: () => fixture.now,
    timeoutMs: 30_000,
  });
  for (const { pool, subject, repeat, key, value, state } of fixture.buckets) {
    await put(key, value);
    const caller = { subject: repeat ? subject.repeat(repeat) : subject };
    expect(await charges.getChargeState(pool, caller), key).toMatchObject(state);
    expect((await charges.consumeCharge(pool, { ...caller, cost: state.current + 0.001 })).ok, key).toBe(
      false,
    );
    expect(
      (await charges.consumeCharge(pool, { ...caller, cost: state.current })).pools[0].current,
      key,
    ).toBe(0);
  }
}
