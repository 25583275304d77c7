import { decodeNumbers } from './codec/numbers.ts';

/** One open hold, or the slots of one charge. */
export interface Lease {
  readonly id: number;
  readonly amount: number;
  readonly until: number;
  /** A hold's further numbers, and its label for the journal. */
  readonly more?: readonly number[];
  readonly label?: string;
}

/**
 * The open holds, or the taken slots, of one bucket. A global pool may have a thousand, so they stay as stored text, and
 * a step parses only the lease that it needs. Never changed in place.
 */
export interface Leases {
  /** `<id>,<amount>,<until>[,<more>…][=<label>];` for each lease, in the order in which they were added. */
  readonly text: string;
  readonly total: number;
  /** No lease ends before `firstEnd` or after `lastEnd`. Removing a lease leaves both as they are. */
  readonly firstEnd: number;
  readonly lastEnd: number;
}

export function addLease(leases: Leases | undefined, { id, amount, until, more, label }: Lease): Leases {
  const text = `${id},${amount},${until}${more?.length ? `,${more.join()}` : ''}${label ? `=${label}` : ''};`;
  if (leases === undefined) return { text, total: amount, firstEnd: until, lastEnd: until };
  const [firstEnd, lastEnd] = [Math.min(leases.firstEnd, until), Math.max(leases.lastEnd, until)];
  return { text: leases.text + text, total: leases.total + amount, firstEnd, lastEnd };
}

/** Returns the lease with this id, if there is one, and the others. */
export function takeLease(leases: Leases | undefined, id: number): [Lease | undefined, Leases | undefined] {
  if (leases === undefined) return [undefined, leases];
  const { text, total, firstEnd, lastEnd } = leases;
  const key = `${id},`;
  let start = text.indexOf(key);
  while (start > 0 && text[start - 1] !== ';') start = text.indexOf(key, start + 1);
  const end = start < 0 ? 0 : text.indexOf(';', start) + 1;
  if (end === 0) return [undefined, leases];
  const lease = decodeLease(text.slice(start, end));
  const rest = text.slice(0, start) + text.slice(end);
  if (rest === '' || total <= lease.amount) return [lease, undefined];
  return [lease, { text: rest, total: total - lease.amount, firstEnd, lastEnd }];
}

/** Returns the leases that have ended by `now`, and the others. */
export function takeEndedLeases(leases: Leases | undefined, now: number): [Lease[], Leases | undefined] {
  if (leases === undefined || now < leases.firstEnd) return [[], leases];
  const ended: Lease[] = [];
  let rest: Leases | undefined;
  for (const lease of (leases.text.match(/\d+,\d+,\d+[^;]*;/g) ?? []).map(decodeLease)) {
    if (lease.until <= now) ended.push(lease);
    else rest = addLease(rest, lease);
  }
  return [ended, rest];
}

function decodeLease(text: string): Lease {
  const labelAt = text.indexOf('=');
  const numbers = decodeNumbers(text, 0, labelAt < 0 ? text.length : labelAt);
  const [id = 0, amount = 0, until = 0] = numbers;
  return { id, amount, until, more: numbers.slice(3), label: labelAt < 0 ? '' : text.slice(labelAt + 1, -1) };
}
