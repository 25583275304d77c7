import type { Lot, Lots } from '../lots.ts';

const MINUS = 45;
const DIGIT_ZERO = 48;

/** Whole numbers between slashes, with -1 for Infinity. */
export function encodeNumbers(numbers: readonly number[]): string {
  let text = '';
  for (let i = 0; i < numbers.length; i++) text += `${i > 0 ? '/' : ''}${finite(numbers[i]!)}`;
  return text;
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

/** Every run of digits from `from` up to `to`, or Infinity for one after a minus. A regular expression took a tenth of a settlement's time. */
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
  const numbers: number[] = [];
  for (const { amount, until } of lots) numbers.push(amount, until);
  return numbers;
}

export function lotsOfNumbers(numbers: readonly number[]): Lots {
  const lots: Lot[] = [];
  for (let i = 0; i + 1 < numbers.length; i += 2) lots.push({ amount: numbers[i]!, until: numbers[i + 1]! });
  return lots;
}
