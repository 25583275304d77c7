import type { Lot, Lots } from '../lots.ts';

const DIGIT_ZERO = 48;

/** Whole numbers between slashes, with -1 for Infinity. */
export function encodeNumbers(numbers: readonly number[]): string {
  return numbers.map(finite).join('/');
}

export function finite(number: number): number {
  return number === Infinity ? -1 : number;
}

/** Every run of digits in the text. A regular expression took a tenth of a settlement's time. */
export function decodeNumbers(text: string): number[] {
  const numbers: number[] = [];
  let number: number | undefined;
  for (let i = 0; i <= text.length; i++) {
    const digit = i < text.length ? text.charCodeAt(i) - DIGIT_ZERO : -1;
    if (digit >= 0 && digit <= 9) {
      number = (number ?? (text[i - 1] === '-' ? Infinity : 0)) * 10 + digit;
    } else if (number !== undefined) {
      numbers.push(number);
      number = undefined;
    }
  }
  return numbers;
}

export function numbersOfLots(lots: Lots): number[] {
  return lots.flatMap(({ amount, until }) => [amount, until]);
}

export function lotsOfNumbers(numbers: readonly number[]): Lots {
  const lots: Lot[] = [];
  for (let i = 0; i + 1 < numbers.length; i += 2) lots.push({ amount: numbers[i]!, until: numbers[i + 1]! });
  return lots;
}
