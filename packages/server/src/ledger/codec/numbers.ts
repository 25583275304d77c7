import type { Lot, Lots } from '../lots.ts';

/** Whole numbers between slashes, with -1 for Infinity. */
export function encodeNumbers(numbers: readonly number[]): string {
  return numbers.map(finite).join('/');
}

export function finite(number: number): number {
  return number === Infinity ? -1 : number;
}

export function decodeNumbers(text: string): number[] {
  return (text.match(/-?\d+/g) ?? []).map((digits) => (digits[0] === '-' ? Infinity : Number(digits)));
}

export function numbersOfLots(lots: Lots): number[] {
  return lots.flatMap(({ amount, until }) => [amount, until]);
}

export function lotsOfNumbers(numbers: readonly number[]): Lots {
  const lots: Lot[] = [];
  for (let i = 0; i + 1 < numbers.length; i += 2) lots.push({ amount: numbers[i]!, until: numbers[i + 1]! });
  return lots;
}
