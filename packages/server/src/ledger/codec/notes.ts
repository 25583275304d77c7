import type { Cover } from '../holds/cover.ts';
import type { Balance, Bucket, CalendarBucket, KindName } from '../kinds/states.ts';
import { type Lots, NO_LOTS } from '../lots.ts';
import { hasRepaid } from '../overruns.ts';
import { decodeNumbers, encodeNumbers, lotsOfNumbers, numbersOfLots } from './numbers.ts';
import { rowOf } from './rows.ts';

// What a row has no column for is written in its text, as notes: `(<letter><numbers>)`. A note with a small letter must
// be understood, or the value is refused. One with a capital is kept as it is by a reader that does not know it.
// `(e200000/1798761600000)` says that 200 credits expire at that time.
//
// n     One of a sliding log's two lists of amounts and ends: 0 for spent, 1 for held
// k     The end of a lockout
// p, M  A calendar's period as dates, and its last charge; that it has an `every`
// b     That the override shown is a block, and the override under it
// w     The total of the open holds, and when the first and the last end
// v, u  What an allowance covers of the holds of this period; of earlier ones
// x     The limits under which an allowance's holds were taken
// r     What a balance reserves for holds, and the expired credits that it keeps for them
// L     The credits that lapsed holds have paid
// h, c  Holds that 0.3.0 opened, which paid at once; the credits that they took
// o, R  The credits that charges with no hold have overflowed into; those that were repaid
// e     The credits that expire: pairs of an amount and a time
// t, a  The last top-off; the grants that let alerts fire again
// G     The credits that an owner's change left

/** Every field that a note can hold, whichever kind has it. */
type Noted = Partial<Omit<Balance, 'kind'> & Omit<CalendarBucket, 'kind'>>;
type Lists = Record<string, Lots | undefined>;
type Numbers = [number, number, number, number, number, number, number, number, ...number[]];

interface Note {
  /** It has this many numbers, and then any number of groups of `group`. */
  readonly count: number;
  readonly group?: number;
  readonly of: (kind: KindName) => boolean;
  read(noted: Noted, numbers: Numbers, kind: KindName): void;
}

export const PRINTABLE: RegExp = /^[!-{}~]*$/;
const NOTE = /\([a-zA-Z][\d/-]*\)/y;
const ofBalance = (kind: KindName) => kind === 'balance';
const ofPayer = (kind: KindName) => kind !== 'concurrency';
const ofAllowance = (kind: KindName) => ofPayer(kind) && !ofBalance(kind);

const NOTES: Record<string, Note> = {
  p: {
    count: 4,
    of: (kind) => kind === 'calendar',
    read(noted, [periodStart, endDate, periodDays, lastChargedAt]) {
      // 0.2.0 may have moved on to another period, and kept the note.
      if (periodStart !== noted.periodStart) return;
      noted.endDate = endDate;
      noted.periodDays = periodDays;
      noted.lastChargedAt = lastChargedAt;
    },
  },
  M: { count: 0, of: (kind) => kind === 'calendar', read: (noted) => (noted.isMultiple = true) },
  b: {
    count: 0,
    group: 2,
    of: () => true,
    read(noted, numbers) {
      // 0.2.0 may have replaced the block, and kept the note.
      if (noted.override?.max !== 0) return;
      noted.blockedUntil = noted.override.until;
      noted.override = numbers.length > 0 ? { max: numbers[0], until: numbers[1] } : undefined;
    },
  },
  k: { count: 1, of: ofAllowance, read: (noted, [until]) => (noted.lockedUntil = until) },
  h: {
    count: 2,
    group: 2,
    of: ofPayer,
    read: (noted, numbers) => (noted.paidHolds = lotsOfNumbers(numbers)),
  },
  // The credits that 0.3.0's holds took, which only its own alerts need.
  c: { count: 2, group: 2, of: ofAllowance, read() {} },
  o: {
    count: 4,
    group: 2,
    of: ofAllowance,
    read(noted, [id, period, max, isShared, ...lots]) {
      const repaid = isShared > 0 ? undefined : NO_LOTS;
      noted.overruns = [
        ...(noted.overruns ?? []),
        { id, lastId: id, period, max, credits: lotsOfNumbers(lots), repaid },
      ];
    },
  },
  R: {
    count: 1,
    group: 2,
    of: ofAllowance,
    read({ overruns }, [lastId, ...lots]) {
      if (overruns) Object.assign(overruns.at(-1)!, { lastId, repaid: lotsOfNumbers(lots) });
    },
  },
  t: {
    count: 2,
    of: ofAllowance,
    read: (noted, [at, rememberUntil]) => (noted.toppedOff = { at, rememberUntil }),
  },
  e: {
    count: 2,
    group: 2,
    of: ofBalance,
    read: (noted, numbers) => (noted.expiring = lotsOfNumbers(numbers)),
  },
  a: {
    count: 2,
    group: 2,
    of: ofBalance,
    read(noted, numbers) {
      noted.armed = lotsOfNumbers(numbers).map(({ amount, until }) => ({ threshold: amount, at: until }));
    },
  },
  G: { count: 1, of: ofBalance, read: (noted, [credits]) => (noted.leftByOwner = credits) },
  L: {
    count: 4,
    group: 2,
    of: ofPayer,
    read(noted, [id, until, expected, overrunId, ...lots]) {
      noted.lapsed = [
        ...(noted.lapsed ?? []),
        { id, until, expected, credits: lotsOfNumbers(lots), overrunId },
      ];
    },
  },
  v: { count: 6, of: ofAllowance, read: (noted, numbers) => (noted.cover = coverOf(numbers)) },
  x: {
    count: 3,
    of: ofAllowance,
    read: (noted, [max, rechargeAmount, intervalMicros]) =>
      (noted.heldUnder = { max, rechargeAmount, intervalMicros }),
  },
  u: {
    count: 8,
    of: ofAllowance,
    read(noted, numbers) {
      const past = { ...coverOf(numbers), periodSpent: numbers[6], windowTime: numbers[7] };
      noted.pastCovers = [...(noted.pastCovers ?? []), past];
    },
  },
  r: {
    count: 3,
    group: 3,
    of: ofBalance,
    read(noted, [own, forPools, forPoolsUntil, ...rest]) {
      const kept = [];
      for (let i = 0; i < rest.length; i += 3)
        kept.push({ amount: rest[i]!, until: rest[i + 1]!, claim: rest[i + 2]! });
      noted.reserves = { own, forPools, forPoolsUntil, kept };
    },
  },
  // One of the kind's own lists, by its place in the row's `lists`.
  n: {
    count: 3,
    group: 2,
    of: (kind) => rowOf({ kind }).lists !== undefined,
    read(noted, [index, ...lots], kind) {
      const name = rowOf({ kind }).lists![index];
      if (name) (noted as Lists)[name] = lotsOfNumbers(lots);
    },
  },
  w: {
    count: 3,
    of: ofPayer,
    // The rows follow the notes.
    read: (noted, [total, firstEnd, lastEnd]) => (noted.holds = { text: '', total, firstEnd, lastEnd }),
  },
};

const BY_LETTER = new Map(Object.entries(NOTES));

export function encodeNotes(bucket: Bucket): string {
  const noted: Noted = bucket;
  const {
    override,
    paidHolds,
    overruns,
    toppedOff,
    expiring,
    armed,
    lapsed,
    cover,
    pastCovers,
    reserves,
    holds,
  } = noted;
  let text = '';
  if (noted.periodEnd)
    text += `(p${noted.periodStart}/${noted.endDate}/${noted.periodDays}/${noted.lastChargedAt})`;
  if (noted.periodEnd && noted.isMultiple) text += '(M)';
  // The row's own override shows the block, so that 0.2.0 obeys it.
  if (noted.blockedUntil) text += note('b', override ? [override.max, override.until] : []);
  if (noted.lockedUntil) text += note('k', [noted.lockedUntil]);
  if (paidHolds) text += note('h', numbersOfLots(paidHolds));
  for (const overrun of overruns ?? []) {
    const { id, lastId, period, max, credits, repaid } = overrun;
    text += note('o', [id, period, max, Number(hasRepaid(overrun)), ...numbersOfLots(credits)]);
    if (repaid?.length) text += note('R', [lastId, ...numbersOfLots(repaid)]);
  }
  if (toppedOff) text += note('t', [toppedOff.at, toppedOff.rememberUntil]);
  if (expiring) text += note('e', numbersOfLots(expiring));
  if (armed)
    text += note(
      'a',
      armed.flatMap(({ threshold, at }) => [threshold, at]),
    );
  if (noted.leftByOwner !== undefined) text += `(G${noted.leftByOwner})`;
  for (const { id, until, expected, overrunId, credits } of lapsed ?? [])
    text += note('L', [id, until, expected, overrunId, ...numbersOfLots(credits)]);
  if (cover) text += `(v${coverText(cover)})`;
  const under = noted.heldUnder;
  if (under) text += `(x${under.max}/${under.rechargeAmount}/${under.intervalMicros})`;
  for (const past of pastCovers ?? [])
    text += `(u${coverText(past)}/${encodeNumbers([past.periodSpent, past.windowTime])})`;
  if (reserves) {
    const kept = reserves.kept.flatMap(({ amount, until, claim }) => [amount, until, claim]);
    text += note('r', [reserves.own, reserves.forPools, reserves.forPoolsUntil, ...kept]);
  }
  rowOf(bucket).lists?.forEach((name, index) => {
    const lots = (noted as Lists)[name];
    if (lots?.length) text += note('n', [index, ...numbersOfLots(lots)]);
  });
  if (holds) text += `(w${holds.total}/${holds.firstEnd}/${holds.lastEnd})`;
  return text + (noted.unknownNotes ?? '');
}

/** Sets the fields of the notes from `from` up to `to`. Gives false if one is damaged, or must be understood and is not. */
export function decodeNotes(text: string, from: number, to: number, bucket: Bucket): boolean {
  for (let start = from, end = from; start < to; start = end) {
    NOTE.lastIndex = start;
    if (!NOTE.test(text)) {
      if (!PRINTABLE.test(text[end++]!)) return false;
      continue;
    }
    end = NOTE.lastIndex;
    const letter = text[start + 1]!;
    const known = BY_LETTER.get(letter);
    if (known === undefined) {
      if (letter >= 'a') return false;
      bucket.unknownNotes = (bucket.unknownNotes ?? '') + text.slice(start, end);
      continue;
    }
    const numbers = decodeNumbers(text, start + 2, end - 1);
    const more = numbers.length - known.count;
    const fits = more === 0 || (more > 0 && known.group !== undefined && more % known.group === 0);
    if (!fits || !known.of(bucket.kind)) return false;
    for (const number of numbers) if (number > Number.MAX_SAFE_INTEGER && number < Infinity) return false;
    known.read(bucket, numbers as Numbers, bucket.kind);
  }
  return true;
}

function coverOf([mark, held, covered, granted, recharged, coveredAtFirst]: Numbers): Cover {
  return { mark, held, covered, granted, recharged, coveredAtFirst };
}

function coverText({ mark, held, covered, granted, recharged, coveredAtFirst }: Cover): string {
  return `${mark}/${held}/${covered}/${granted}/${recharged}/${coveredAtFirst}`;
}

function note(letter: string, numbers: number[]): string {
  return `(${letter}${encodeNumbers(numbers)})`;
}
