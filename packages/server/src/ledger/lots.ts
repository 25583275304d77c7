/** An amount that lasts until a time, which may be Infinity. */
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
export function withAmount(lots: Lots, amount: number, until: number): Lots {
  const sum = amountAt(lots, until) + amount;
  const result = lots.filter((lot) => lot.until < until);
  if (sum > 0) result.push({ amount: sum, until });
  for (const lot of lots) if (lot.until > until) result.push(lot);
  return result;
}

export function withLots(lots: Lots, more: Lots): Lots {
  return more.reduce((sum, { amount, until }) => withAmount(sum, amount, until), lots);
}

/** The first `amount`, and the rest. */
export function cut(lots: Lots, amount: number): [first: Lots, rest: Lots] {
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

export function lastOf(lots: Lots, amount: number): Lots {
  return cut(lots, totalOf(lots) - amount)[1];
}

/** `amount` credits, of which those that are not `expiring` last for good. */
export function creditsOf(amount: number, expiring: Lots = NO_LOTS): Lots {
  const lasting = amount - totalOf(expiring);
  return lasting > 0 ? [...expiring, { amount: lasting, until: Infinity }] : expiring;
}

/** Those that have not ended, or undefined if there are none. */
export function liveAt(lots: Lots, now: number): Lots | undefined {
  const live = lots.filter(({ until }) => until > now);
  return live.length > 0 ? live : undefined;
}

/** At most `count` lots. Two that have expired by `now`, or else the two nearest, become the later one, so that nobody loses by it. */
export function mergedTo(count: number, lots: Lots, now: number): Lots {
  if (lots.length <= count) return lots;
  const gaps = lots.slice(1).map(({ until }, i) => (until <= now ? 0 : until - lots[i]!.until));
  const index = gaps.indexOf(Math.min(...gaps));
  return mergedTo(
    count,
    withAmount(lots.toSpliced(index, 1), lots[index]!.amount, lots[index + 1]!.until),
    now,
  );
}
