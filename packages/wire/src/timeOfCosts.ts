import { atLeastZero, stateAt, timeOfAmount } from './projection.ts';
import type { ChargeState } from './types.ts';

/** The first time from `now` on at which all the costs could be paid, overflow included. Times are on the server's clock. */
export function timeOfCosts(
  states: readonly ChargeState[],
  costs: Record<string, number | undefined>,
  now: number,
): number {
  const live = new Map(states.map((state) => [state.id, stateAt(state, now)]));
  // What a balance has for new work. It pays the debts of its pools first.
  const spare = new Map(Array.from(live, ([id, { current }]) => [id, current]));
  function draw(id: string | undefined, amount: number): number {
    const drawn = Math.min(Math.max(0, amount), spare.get(id!) ?? 0);
    if (drawn > 0) spare.set(id!, atLeastZero(spare.get(id!)! - drawn));
    return drawn;
  }
  const debtPaid = new Map(Array.from(live, ([id, { overflow, debt }]) => [id, draw(overflow, debt ?? 0)]));
  const balances = states.map(({ overflow }) => overflow);
  if (balances.some((id, i) => balances.indexOf(id) === i && draw(id, costs[id!] ?? 0) < (costs[id!] ?? 0)))
    return unblockedAt(live, costs, now);

  let latest = now;
  for (const state of states) {
    const amount = costs[state.id] ?? 0;
    const moved = blockOf(state) ? 0 : draw(state.overflow, amount - live.get(state.id)!.current);
    const paid = debtPaid.get(state.id)!;
    const paidUp = paid > 0 ? { ...state, debt: atLeastZero(state.debt! - paid) } : state;
    latest = Math.max(latest, timeOfAmount(paidUp, atLeastZero(amount - moved), now));
  }
  if (Object.keys(costs).some((id) => !live.has(id))) return Infinity;
  if (latest === Infinity) return unblockedAt(live, costs, now);
  // The credits that were counted on may have expired by then.
  const expiry = Math.min(...Array.from(live.values(), ({ expiring }) => expiring?.[0]?.at ?? Infinity));
  return latest < expiry ? latest : timeOfCosts(states, costs, expiry);
}

/** When the blocks in the way of these costs end, and the status is read again. Infinity if there is none. */
function unblockedAt(states: Map<string, ChargeState>, costs: Record<string, unknown>, now: number): number {
  const ends = Object.keys(costs).flatMap((id) => {
    const state = states.get(id);
    const block = blockOf(state) ?? blockOf(states.get(state?.overflow ?? ''));
    return block ? (block.until ?? Infinity) : [];
  });
  return ends.length > 0 ? Math.max(now + 1, ...ends) : Infinity;
}

function blockOf(state: ChargeState | undefined): { until?: number } | undefined {
  return state?.blocked ?? (state?.override?.maxCharges === 0 ? state.override : undefined);
}
