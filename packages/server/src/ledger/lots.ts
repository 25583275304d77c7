/** An amount that lasts until a time, which may be Infinity. The credits of one grant are a lot. */
export interface Lot {
  readonly amount: number;
  readonly until: number;
}

/** Soonest first, with no time twice and no amount of 0. Never changed in place. */
export type Lots = readonly Lot[];

export const NO_LOTS: Lots = [];

export function totalOf(lots: Lots | undefined): number {
  return lots === undefined ? 0 : lots.reduce((sum, { amount }) => sum + amount, 0);
}

export function amountAt(lots: Lots, until: number): number {
  return lots.find((lot) => lot.until === until)?.amount ?? 0;
}

/** Adds to the lot at `until`. A negative amount takes from it, as far as it goes. */
export function addToLot(lots: Lots, amount: number, until: number): Lots {
  const sum = amountAt(lots, until) + amount;
  const result = lots.filter((lot) => lot.until < until);
  if (sum > 0) result.push({ amount: sum, until });
  for (const lot of lots) if (lot.until > until) result.push(lot);
  return result;
}

export function addLots(lots: Lots, more: Lots): Lots {
  return more.reduce((sum, { amount, until }) => addToLot(sum, amount, until), lots);
}

/** Returns the first `amount` of the lots, soonest first, and the rest. */
export function splitLots(lots: Lots, amount: number): [first: Lots, rest: Lots] {
  if (lots.length === 0) return [NO_LOTS, NO_LOTS];
  const [first, rest]: [Lot[], Lot[]] = [[], []];
  let left = amount;
  for (const { amount: size, until } of lots) {
    const part = Math.max(0, Math.min(size, left));
    left -= part;
    if (part > 0) first.push({ amount: part, until });
    if (part < size) rest.push({ amount: size - part, until });
  }
  return [first, rest];
}

/** Returns the last `amount` of the lots: the part that lasts longest. */
export function lastOf(lots: Lots, amount: number): Lots {
  return splitLots(lots, totalOf(lots) - amount)[1];
}

/** Returns `amount` credits as lots: the `expiring` ones, and a lot with no end for the rest. */
export function creditsOf(amount: number, expiring: Lots = NO_LOTS): Lots {
  const lasting = amount - totalOf(expiring);
  return lasting > 0 ? [...expiring, { amount: lasting, until: Infinity }] : expiring;
}

export function unexpiredAt(lots: Lots, now: number): Lots | undefined {
  return unlessEmpty(lots.filter(({ until }) => until > now));
}

/** A bucket leaves out a list that has nothing in it. */
export function unlessEmpty<T>(list: readonly T[]): readonly T[] | undefined {
  return list.length > 0 ? list : undefined;
}

/** Returns at most `count` lots. It merges expired ones first, then the two nearest in time, always into the later one. */
export function mergeDownTo(count: number, lots: Lots, now: number): Lots {
  if (lots.length <= count) return lots;
  const gaps = lots.slice(1).map(({ until }, i) => (until <= now ? 0 : until - lots[i]!.until));
  const index = gaps.indexOf(Math.min(...gaps));
  const merged = addToLot(lots.toSpliced(index, 1), lots[index]!.amount, lots[index + 1]!.until);
  return mergeDownTo(count, merged, now);
}
