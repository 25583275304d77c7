import { stateAt, timeOfAmount } from './projection.ts';
import type { ChargeState } from './types.ts';

/** The first time from `now` on at which all the costs could be paid, overflow included. Times are on the server's clock. */
export function timeOfCosts(
  states: readonly ChargeState[],
  costs: Record<string, number | undefined>,
  now: number,
): number {
  const stateOf = (id: string | null | undefined) => states.find((state) => state.id === id);
  const wanted = Object.entries(costs).map(([id, amount = 0]) => ({ state: stateOf(id), amount }));
  // A balance never recharges, so what it has left after its own cost is there at any time.
  const spare = new Map(states.map(({ id, current }) => [id, Math.max(0, current - (costs[id] ?? 0))]));
  let latest = now;
  for (const { state, amount } of wanted) {
    if (!state) return Infinity;
    const { overflow, override } = state;
    const gap = amount - stateAt(state, now).current;
    const moved =
      overflow && gap > 0 && override?.maxCharges !== 0 ? Math.min(gap, spare.get(overflow) ?? 0) : 0;
    if (moved > 0) spare.set(overflow!, spare.get(overflow!)! - moved);
    const time = timeOfAmount(state, moved > 0 ? Math.round((amount - moved) * 1000) / 1000 : amount, now);
    // The status is read again when an override ends.
    latest = Math.max(
      latest,
      time === Infinity && override?.maxCharges === 0 ? Math.max(now + 1, override.until ?? time) : time,
    );
  }
  return latest;
}
