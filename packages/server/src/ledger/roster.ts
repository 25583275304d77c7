import { decodeNumbers } from './codec/numbers.ts';

/**
 * The open holds, or the taken slots, of one bucket. A global pool may have a thousand, so they stay as stored text, and
 * a step reads only the row that it needs. Never changed in place.
 */
export interface Roster {
  /** Rows of whole numbers, each `<id>,<amount>,<until>[,<more>…][=<label>];`. */
  readonly text: string;
  readonly total: number;
  /** No row ends before `firstEnd` or after `lastEnd`. Taking a row out leaves them as they are. */
  readonly firstEnd: number;
  readonly lastEnd: number;
}

export interface Row {
  readonly id: number;
  readonly amount: number;
  readonly until: number;
  readonly more: readonly number[];
  /** For the journal's line, if a hold lapses. */
  readonly label: string;
}

const ROW = /\d+,\d+,\d+[^;]*;/g;
const NO_ROWS: readonly Row[] = [];

export function withRow(roster: Roster | undefined, row: Row): Roster {
  const { id, amount, until, more, label } = row;
  const text = `${id},${amount},${until}${more.length > 0 ? `,${more.join()}` : ''}${label && `=${label}`};`;
  if (roster === undefined) return { text, total: amount, firstEnd: until, lastEnd: until };
  return {
    text: roster.text + text,
    total: roster.total + amount,
    firstEnd: Math.min(roster.firstEnd, until),
    lastEnd: Math.max(roster.lastEnd, until),
  };
}

/** The row with this id, if there is one, and the roster without it. */
export function takeRow(roster: Roster | undefined, id: number): [Row | undefined, Roster | undefined] {
  if (roster === undefined) return [undefined, roster];
  const { text, total, firstEnd, lastEnd } = roster;
  const key = `${id},`;
  let start = text.indexOf(key);
  while (start > 0 && text[start - 1] !== ';') start = text.indexOf(key, start + 1);
  const end = start < 0 ? 0 : text.indexOf(';', start) + 1;
  if (end === 0) return [undefined, roster];
  const row = rowOf(text.slice(start, end));
  const rest = text.slice(0, start) + text.slice(end);
  return [
    row,
    rest === '' || total <= row.amount
      ? undefined
      : { text: rest, total: total - row.amount, firstEnd, lastEnd },
  ];
}

/** The rows that have ended by `now`, in the order in which they were added, and the roster without them. */
export function takeEnded(roster: Roster | undefined, now: number): [readonly Row[], Roster | undefined] {
  if (roster === undefined || now < roster.firstEnd) return [NO_ROWS, roster];
  const ended: Row[] = [];
  let rest: Roster | undefined;
  for (const text of roster.text.match(ROW) ?? []) {
    const row = rowOf(text);
    if (row.until <= now) ended.push(row);
    else rest = withRow(rest, row);
  }
  return [ended, rest];
}

function rowOf(text: string): Row {
  const mark = text.indexOf('=');
  const numbers = decodeNumbers(text, 0, mark < 0 ? text.length : mark);
  const label = mark < 0 ? '' : text.slice(mark + 1, -1);
  return {
    id: numbers[0] ?? 0,
    amount: numbers[1] ?? 0,
    until: numbers[2] ?? 0,
    more: numbers.slice(3),
    label,
  };
}
