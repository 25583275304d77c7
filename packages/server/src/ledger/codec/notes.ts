import type { HoldTotals } from '../holds/holdTotals.ts';
import type { Balance, Bucket, CalendarBucket, LogBucket } from '../kinds/states.ts';
import { isOutdatedNote } from '../legacy/oldValues.ts';
import type { Lots } from '../lots.ts';
import { NO_LOTS } from '../lots.ts';
import { hasRepaid } from '../overruns.ts';
import { decodeNumbers, encodeNumbers, finite, lotsOfNumbers, numbersOfLots } from './numbers.ts';

// What a value has no column for is written in its text, as notes: `(<letter><numbers>)`. For example,
// `(e200000/1798761600000)` says that 200 credits expire at that time. `encodeNotes` shows what each letter stands for.

/** Every field that a note can hold, whichever kind has it. */
type NotedFields = Partial<Omit<Balance, 'kind'> & Omit<CalendarBucket, 'kind'> & Omit<LogBucket, 'kind'>>;
type Numbers = [number, number, number, number, number, number, number, number, ...number[]];

const NOTE = /\([a-zA-Z][\d/-]*\)/y;

/** The letters of the notes that have 0 numbers, 1 number, and so on. In some, pairs or triples can follow those. */
const BY_COUNT = ['Mb', 'kRG', 'hctea', 'xrwn', 'poL', '', 'v', '', 'u'];
const [WITH_PAIRS, WITH_TRIPLES] = ['bhcoReaLn', 'r'];

export function encodeNotes(bucket: NotedFields): string {
  const { override, toppedOff, holdTotals, holdLimits, reserves, openHolds } = bucket;
  let text = '';
  if (bucket.periodEnd)
    text += `(p${bucket.periodStart}/${bucket.endDate}/${bucket.periodDays}/${bucket.lastChargedAt})`;
  if (bucket.periodEnd && bucket.isMultiple) text += '(M)';
  // A block takes the override's place in the value, so this note keeps the override.
  if (bucket.blockedUntil) text += note('b', override ? [override.max, override.until] : []);
  if (bucket.lockedUntil) text += note('k', [bucket.lockedUntil]);
  if (bucket.paidHolds) text += note('h', [], bucket.paidHolds);
  for (const overrun of bucket.overruns ?? []) {
    text += note('o', [overrun.id, overrun.period, overrun.max, Number(hasRepaid(overrun))], overrun.credits);
    if (overrun.repaid?.length) text += note('R', [overrun.lastId], overrun.repaid);
  }
  if (toppedOff) text += note('t', [toppedOff.at, toppedOff.rememberUntil]);
  if (bucket.expiring) text += note('e', [], bucket.expiring);
  if (bucket.armed) text += `(a${bucket.armed.map(({ threshold, at }) => `${threshold}/${at}`).join('/')})`;
  if (bucket.balanceAfterOwnerChange !== undefined) text += `(G${bucket.balanceAfterOwnerChange})`;
  for (const { id, until, expected, overrunId, credits } of bucket.lapsed ?? [])
    text += note('L', [id, until, expected, overrunId], credits);
  if (holdTotals) text += `(v${encodeTotals(holdTotals)})`;
  if (holdLimits) text += `(x${holdLimits.max}/${holdLimits.rechargeAmount}/${holdLimits.intervalMicros})`;
  for (const past of bucket.pastHoldTotals ?? [])
    text += `(u${encodeTotals(past)}/${finite(past.periodSpent)}/${past.windowTime})`;
  if (reserves) {
    const kept = reserves.keptForHolds.flatMap(({ amount, until, claim }) => [amount, until, claim]);
    text += note('r', [reserves.own, reserves.forAllowances, reserves.forAllowancesUntil, ...kept]);
  }
  if (bucket.log?.length) text += note('n', [0], bucket.log);
  if (bucket.heldLog?.length) text += note('n', [1], bucket.heldLog);
  // The holds themselves follow the notes.
  return openHolds ? `${text}(w${openHolds.total}/${openHolds.firstEnd}/${openHolds.lastEnd})` : text;
}

function note(letter: string, numbers: number[], lots: Lots = NO_LOTS): string {
  return `(${letter}${encodeNumbers(numbers.concat(numbersOfLots(lots)))})`;
}

function encodeTotals({
  refilledSoFar,
  held,
  covered,
  coveredByGrant,
  refilled,
  initiallyCovered,
}: HoldTotals): string {
  return `${refilledSoFar}/${held}/${covered}/${coveredByGrant}/${refilled}/${initiallyCovered}`;
}

/** Sets the bucket's fields from the notes between `from` and `to`. Returns false if one is damaged or unknown. */
export function decodeNotes(text: string, from: number, to: number, bucket: Bucket): boolean {
  const allowed = lettersOf(bucket);
  for (let start = from; start < to; start = NOTE.lastIndex) {
    NOTE.lastIndex = start;
    const letter = text[start + 1]!;
    if (!NOTE.test(text) || !allowed.includes(letter)) return false;
    const numbers = decodeNumbers(text, start + 2, NOTE.lastIndex - 1);
    const more = numbers.length - BY_COUNT.findIndex((letters) => letters.includes(letter));
    const group = WITH_PAIRS.includes(letter) ? 2 : WITH_TRIPLES.includes(letter) ? 3 : Infinity;
    if (more < 0 || more % group > 0) return false;
    if (numbers.some((number) => number > Number.MAX_SAFE_INTEGER && number < Infinity)) return false;
    if (!isOutdatedNote(bucket, letter, numbers)) readNote(bucket, letter, numbers as Numbers);
  }
  return true;
}

/** The notes that a kind can have. */
function lettersOf({ kind }: Bucket): string {
  if (kind === 'balance' || kind === 'concurrency') return kind === 'balance' ? 'bheaGLrw' : 'b';
  return kind === 'calendar' ? 'pMbkhcoRtLvxuw' : kind === 'sliding-log' ? 'bkhcoRtLvxuwn' : 'bkhcoRtLvxuw';
}

function readNote(bucket: NotedFields, letter: string, numbers: Numbers): void {
  const [a, b, c, d] = numbers;
  const lotsFrom = (index: number) => lotsOfNumbers(numbers, index);
  if (letter === 'p') [bucket.endDate, bucket.periodDays, bucket.lastChargedAt] = [b, c, d];
  else if (letter === 'v') bucket.holdTotals = decodeTotals(numbers);
  else if (letter === 'w') bucket.openHolds = { text: '', total: a, firstEnd: b, lastEnd: c };
  else if (letter === 'x') bucket.holdLimits = { max: a, rechargeAmount: b, intervalMicros: c };
  else if (letter === 'e') bucket.expiring = lotsFrom(0);
  else if (letter === 'n') bucket[a === 0 ? 'log' : 'heldLog'] = lotsFrom(1);
  else if (letter === 'M') bucket.isMultiple = true;
  else if (letter === 'k') bucket.lockedUntil = a;
  else if (letter === 'h') bucket.paidHolds = lotsFrom(0);
  else if (letter === 't') bucket.toppedOff = { at: a, rememberUntil: b };
  else if (letter === 'G') bucket.balanceAfterOwnerChange = a;
  else if (letter === 'a')
    bucket.armed = lotsFrom(0).map((lot) => ({ threshold: lot.amount, at: lot.until }));
  else if (letter === 'b') {
    bucket.blockedUntil = bucket.override!.until;
    bucket.override = numbers.length > 0 ? { max: a, until: b } : undefined;
  } else if (letter === 'o') {
    const overrun = { id: a, lastId: a, period: b, max: c, credits: lotsFrom(4) };
    bucket.overruns = [...(bucket.overruns ?? []), { ...overrun, repaid: d > 0 ? undefined : NO_LOTS }];
  } else if (letter === 'R' && bucket.overruns) {
    Object.assign(bucket.overruns.at(-1)!, { lastId: a, repaid: lotsFrom(1) });
  } else if (letter === 'L') {
    bucket.lapsed = [
      ...(bucket.lapsed ?? []),
      { id: a, until: b, expected: c, overrunId: d, credits: lotsFrom(4) },
    ];
  } else if (letter === 'u') {
    const past = { ...decodeTotals(numbers), periodSpent: numbers[6], windowTime: numbers[7] };
    bucket.pastHoldTotals = [...(bucket.pastHoldTotals ?? []), past];
  } else if (letter === 'r') {
    const keptForHolds = [];
    for (let i = 3; i < numbers.length; i += 3)
      keptForHolds.push({ amount: numbers[i]!, until: numbers[i + 1]!, claim: numbers[i + 2]! });
    bucket.reserves = { own: a, forAllowances: b, forAllowancesUntil: c, keptForHolds };
  }
}

function decodeTotals([
  refilledSoFar,
  held,
  covered,
  coveredByGrant,
  refilled,
  initiallyCovered,
]: Numbers): HoldTotals {
  return { refilledSoFar, held, covered, coveredByGrant, refilled, initiallyCovered };
}
