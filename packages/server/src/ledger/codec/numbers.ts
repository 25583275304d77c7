import type { Lot, Lots } from '../lots.ts';

const MINUS = 45;
const DIGIT_ZERO = 48;

/** Whole numbers between slashes, with -1 for Infinity. */
export function encodeNumbers(numbers: readonly number[]): string {
  return numbers.map(finite).join('/');
}

export function finite(number: number): number {
  return number === Infinity ? -1 : number;
}

/** `Number(text)`, which V8 leaves to its slow runtime even for plain digits. */
export function numberOf(text = ''): number {
  let number = 0;
  for (let i = 0; i < text.length; i++) {
    const digit = text.charCodeAt(i) - DIGIT_ZERO;
    if (digit < 0 || digit > 9) return Number(text);
    number = number * 10 + digit;
  }
  return number;
}

/** Returns every run of digits from `from` up to `to`. One after a minus is Infinity. A regular expression is a tenth slower. */
export function decodeNumbers(text: string, from = 0, to: number = text.length): number[] {
  const numbers: number[] = [];
  for (let i = from, before = 0; i < to; i++) {
    const start = i;
    let number = 0;
    let digit = 0;
    for (; i < to; i++) {
      digit = text.charCodeAt(i) - DIGIT_ZERO;
      if (digit < 0 || digit > 9) break;
      number = number * 10 + digit;
    }
    if (i > start) numbers.push(before === MINUS - DIGIT_ZERO ? Infinity : number);
    before = digit;
  }
  return numbers;
}

export function numbersOfLots(lots: Lots): number[] {
  return lots.flatMap(({ amount, until }) => [amount, until]);
}

export function lotsOfNumbers(numbers: readonly number[], from = 0): Lots {
  const lots: Lot[] = [];
  for (let i = from; i + 1 < numbers.length; i += 2)
    lots.push({ amount: numbers[i]!, until: numbers[i + 1]! });
  return lots;
}
