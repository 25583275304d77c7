import type { Balance, Bucket, CalendarBucket, KindName } from '../kinds/states.ts';
import { decodeNumbers, encodeNumbers, lotsOfNumbers, numbersOfLots } from './numbers.ts';

// What a row has no column for is written in its text, as notes: `(<letter><numbers>)`. The second release copies a
// row's text without reading it. Every note has an even count of numbers.

const NOTE = /\(([a-z])([\d/-]*)\)/g;
const FEWEST_NUMBERS: Record<string, number> = { p: 4, b: 0, h: 2, c: 2, o: 4, t: 2, e: 2, a: 2 };

/** The notes that a kind can have. */
const NOTES_OF: Record<KindName, string> = {
  'token-bucket': 'bhcot',
  'fixed-window': 'bhcot',
  'sliding-window': 'bhcot',
  calendar: 'pbhcot',
  balance: 'bhea',
  concurrency: 'b',
};

/** Every field that a note can hold, whichever kind has it. */
type Noted = Partial<Omit<Balance, 'kind'> & Omit<CalendarBucket, 'kind'>>;

export function encodeNotes(bucket: Bucket): string {
  const noted: Noted = bucket;
  const { override, holds, heldCredits, overruns, toppedOff, expiring, armed } = noted;
  let text = '';
  if (noted.periodEnd)
    text += `(p${noted.periodStart}/${noted.endDate}/${noted.periodDays}/${noted.lastChargedAt})`;
  // The row's own override shows the block, so that the second release obeys it.
  if (noted.blockedUntil) text += note('b', override ? [override.max, override.until] : []);
  if (holds) text += note('h', numbersOfLots(holds));
  if (heldCredits) text += note('c', numbersOfLots(heldCredits));
  if (overruns)
    for (const { id, period, max, isShared, credits } of overruns)
      text += note('o', [id, period, max, Number(isShared), ...numbersOfLots(credits)]);
  if (toppedOff) text += note('t', [toppedOff.at, toppedOff.rememberUntil]);
  if (expiring) text += note('e', numbersOfLots(expiring));
  if (armed)
    text += note(
      'a',
      armed.flatMap(({ threshold, at }) => [threshold, at]),
    );
  return text;
}

/** Sets the fields that the text's notes hold. Gives false if one is damaged. */
export function decodeNotes(text: string, bucket: Bucket): boolean {
  const noted: Noted = bucket;
  NOTE.lastIndex = 0;
  for (let found = NOTE.exec(text); found; found = NOTE.exec(text)) {
    const [letter, numbers] = [found[1], decodeNumbers(found[2]!)];
    const isSound = numbers.every((number) => number <= Number.MAX_SAFE_INTEGER || number === Infinity);
    const fits = numbers.length % 2 === 0 && numbers.length >= FEWEST_NUMBERS[letter!]!;
    if (!isSound || !fits || !NOTES_OF[bucket.kind].includes(letter!)) return false;
    const [first, second, third, fourth] = numbers as [number, number, number, number];
    // The second release may have moved on to another period, or replaced the block, and kept the note.
    if (letter === 'p' && first === noted.periodStart) {
      noted.endDate = second;
      noted.periodDays = third;
      noted.lastChargedAt = fourth;
    }
    if (letter === 'b' && noted.override?.max === 0) {
      noted.blockedUntil = noted.override.until;
      noted.override = numbers.length > 0 ? { max: first, until: second } : undefined;
    }
    if (letter === 'h') noted.holds = lotsOfNumbers(numbers);
    if (letter === 'c') noted.heldCredits = lotsOfNumbers(numbers);
    if (letter === 'o') {
      const credits = lotsOfNumbers(numbers.slice(4));
      noted.overruns = [
        ...(noted.overruns ?? []),
        { id: first, period: second, max: third, isShared: fourth > 0, credits },
      ];
    }
    if (letter === 't') noted.toppedOff = { at: first, rememberUntil: second };
    if (letter === 'e') noted.expiring = lotsOfNumbers(numbers);
    if (letter === 'a')
      noted.armed = lotsOfNumbers(numbers).map(({ amount, until }) => ({ threshold: amount, at: until }));
  }
  return true;
}

function note(letter: string, numbers: number[]): string {
  return `(${letter}${encodeNumbers(numbers)})`;
}
