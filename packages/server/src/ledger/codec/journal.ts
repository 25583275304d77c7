import type { StoredRecord } from '../types.ts';

// A record of a journal has the sequence of its last line as its version. Its text is
// `<first sequence>,<balance after the last line>;`, and then `<at>,<type>,<amount>,<expiresAt or 0>,<label>;` for each line.

export type LineType =
  'opening' | 'grant' | 'revoke' | 'charge' | 'settlement' | 'expiry' | 'topOff' | 'transfer';

export interface StoredLine {
  readonly at: number;
  readonly type: LineType;
  readonly amount: number;
  readonly expiresAt: number;
  /** Says which call made the change. The ledger only copies it. */
  readonly label: string;
}

const HEAD = /^(\d+),(-?\d+);/;

export function encodeLine({ at, type, amount, expiresAt, label }: StoredLine): string {
  return `${at},${type},${amount},${expiresAt},${label};`;
}

export function encodeLines(first: number, balance: number, text: string): string {
  return `${first},${balance};${text}`;
}

/** The parts of a record, whose lines stay as text. A missing record has none. */
export function linesIn({ version, text }: StoredRecord): { first: number; balance: number; text: string } {
  const head = HEAD.exec(text);
  if (head === null) return { first: version + 1, balance: 0, text: '' };
  return { first: Number(head[1]), balance: Number(head[2]), text: text.slice(head[0].length) };
}

/** Oldest first, each with its sequence and the balance after it. */
export function decodeLines(record: StoredRecord): (StoredLine & { sequence: number; balance: number })[] {
  const { first, balance, text } = linesIn(record);
  const lines = Array.from(text.matchAll(/(\d+),(\w+),(-?\d+),(\d+),([^;]*);/g), (found, i) => ({
    sequence: first + i,
    at: Number(found[1]),
    type: found[2] as LineType,
    amount: Number(found[3]),
    expiresAt: Number(found[4]),
    label: found[5]!,
    balance,
  }));
  for (let i = lines.length - 2; i >= 0; i--)
    lines[i]!.balance = lines[i + 1]!.balance - lines[i + 1]!.amount;
  return lines;
}
