import { encodeNumbers, finite, numbersOfLots } from '../../ledger/codec/numbers.ts';
import { PRINTABLE, RECORD_LETTER } from '../../ledger/codec/value.ts';
import { kindOf } from '../../ledger/kinds/kindOf.ts';
import { needsSlowest } from '../../ledger/lifetime.ts';
import { balanceIndex, type ChargeTimes, type Operation, thresholdsToArm } from '../../ledger/operations.ts';
import type { Entry, JournalEntry, RecordEntry, Transaction } from '../../ledger/types.ts';
import { DAMAGED, type Swap, type SwapCell } from '../engine/swap.ts';

// To read, the script takes KEYS alone, and answers `=` and then `|<text>` for each. To swap, KEYS has the replay marker and
// then the cells, and the reply is that of `Connection.swap`. ARGV has these, of which the last three may be left out:
//
// 1. The marker's sequence.
// 2. The program: five characters for each key of each step. Two base-64 digits number the key, two number its term, and
//    the last says whether the step ends there.
// 3. The terms, with `|` after each. A term is what to do to a value, and is shared by the entries that agree.
// 4. What differs from job to job, such as a hold's id: `<amount>/<id>/<rest> ` for each term that says `*`, and `|` after each step.
// 5. For each cell, `<group>|<seen>|<value>|<time to live>|<upgraded>|`. The steps of a group that matches are not run.
// 6. For how long to keep the marker, even if nothing else is written.

const DIGIT_ZERO = 48;
const [CONTINUES, ENDS_STEP] = [43, 59];

export function decodeRead(reply: string): (string | null)[] {
  const [head, ...texts] = reply.split('|');
  if (head !== '=') throw new Error(`Unexpected reply from the store: ${reply.slice(0, 80)}`);
  return texts.map((text) => (PRINTABLE.test(text) ? text || null : DAMAGED));
}

/** The script's ARGV. */
export function encodeSwap({ marker, now, cells, steps }: Swap, markerMs: number | undefined): string[] {
  const terms = new Map<string, number>();
  const program: number[] = [];
  /** The step before, and the terms of its entries. */
  let last: Transaction | undefined;
  const lastTerms: number[] = [];
  /** How many steps come before the first that has own values. */
  let plainSteps = 0;
  let [own, termTexts] = ['', ''];
  for (const { step, cells: ownCells } of steps) {
    const isSameShape = last !== undefined && hasSameShape(step, last);
    for (let i = 0; i < ownCells.length; i++) {
      const entry = step.entries[i];
      own += entry ? ownValuesOf(entry.op) : ownRecordValues(step.addresses[i]!);
      // Under load most entries are like the one before, whose term need not be written out again.
      if (!entry || !isSameShape || !hasSameTerm(entry, last!.entries[i]!, step.now)) {
        const text = entry ? entryTerm(step, entry) : recordTerm(step, step.addresses[i]!);
        if (!terms.has(text)) termTexts += `${text}|`;
        if (!terms.has(text)) terms.set(text, terms.size);
        lastTerms[i] = terms.get(text)!;
      }
      const [key, term] = [ownCells[i]!.index, lastTerms[i]!];
      program.push(
        DIGIT_ZERO + (key >> 6),
        DIGIT_ZERO + (key & 63),
        DIGIT_ZERO + (term >> 6),
        DIGIT_ZERO + (term & 63),
      );
      program.push(i === ownCells.length - 1 ? ENDS_STEP : CONTINUES);
    }
    if (own !== '') own += '|';
    else plainSteps++;
    last = step;
  }
  const args = [`${marker!.sequence}`, String.fromCharCode(...program), termTexts];
  const swaps = cells[0]?.seen === undefined ? '' : cells.map((cell) => swapText(cell, now)).join('');
  if (own || swaps || markerMs) args.push('|'.repeat(plainSteps) + own, swaps);
  if (markerMs) args.push(`${markerMs}`);
  return args;
}

/** Redis refuses a time to live below 1. */
function swapText({ group, seen, value, expiresAt, upgraded }: SwapCell, now: number): string {
  const ttl = expiresAt === null ? '' : Math.max(1, Math.floor(expiresAt - now));
  return `${group}|${seen ?? ''}|${value ?? ''}|${ttl}|${upgraded ?? ''}|`;
}

function hasSameShape({ now, entries }: Transaction, other: Transaction): boolean {
  if (now !== other.now || entries.length !== other.entries.length) return false;
  for (let i = 0; i < entries.length; i++) if (entries[i]!.pool !== other.entries[i]!.pool) return false;
  return true;
}

function hasSameTerm({ op, limits, overflow }: Entry, other: Entry, now: number): boolean {
  if (limits !== other.limits || overflow !== other.overflow || op.type !== other.op.type) return false;
  return amountOf(op) === amountOf(other.op) && fieldsOf(op, now) === fieldsOf(other.op, now);
}

/** `<operation> <now> <amount> <kind> <max> <rechargeAmount> <interval>`, then ` <name>=<numbers>` for all that is rarer. */
function entryTerm({ now, entries }: Transaction, entry: Entry): string {
  const { op, limits, overflow } = entry;
  const { max, rechargeAmount, interval, calendar, slowest } = limits;
  let text = `${op.type} ${now} ${amountOf(op)} ${kindOf(limits.kind).letter} ${finite(max)} ${rechargeAmount} ${interval}${fieldsOf(op, now)}`;
  if (calendar) {
    const { start, end, startDate, endDate } = calendar.periodAt(now);
    text += ` period=${start}/${end}/${startDate}/${endDate}/${calendar.days}`;
    if (calendar.every > 1) text += ' isMultiple=1';
  }
  // From 1; or 0 if the balance is in another place.
  if (overflow)
    text += ` ${overflow.hasSamePayer ? 'ownBalance' : 'balance'}=${balanceIndex(entries, entry) + 1}`;
  if (entry.pool.dryRun) text += ' dryRun=1';
  text += list('alertBelow', thresholdsToArm(entry));
  if (slowest && needsSlowest(limits, op))
    text += ` slowestAmount=${slowest.rechargeAmount} slowestInterval=${slowest.interval}`;
  return text;
}

/** In a journal's term, `of` is its balance's place in the step, from 1. */
function recordTerm({ now, entries }: Transaction, record: RecordEntry | JournalEntry): string {
  if (!('retention' in record)) return `record ${now} ${record.write ? '*' : 0} ${RECORD_LETTER} 0 0 0`;
  const of = entries.findIndex(({ journal }) => journal === record) + 1;
  return `journal ${now} * ${RECORD_LETTER} 0 0 0 of=${of} retention=${record.retention}`;
}

/** `*` if the entry has own values. */
function amountOf(op: Operation): number | '*' {
  if (op.type === 'charge') return op.hold || op.holder !== undefined ? '*' : op.amount;
  if (op.type === 'grant' || op.type === 'revoke' || op.type === 'send') return op.amount;
  if (op.type === 'receive') return op.sent?.amount ?? 0;
  return 'amount' in op || 'holder' in op || op.type === 'endHold' ? '*' : 0;
}

function ownValuesOf(op: Operation): string {
  switch (op.type) {
    case 'charge':
      if (op.hold) return `${op.amount}/${op.hold.id}/${op.hold.unsettled} `;
      return op.holder === undefined ? '' : `${op.amount}/${op.holder}/ `;
    case 'endHold': {
      const { id, amount, until, unsettled } = op.hold;
      return `${op.cost}/${id}/${amount}/${timesOf(op)}/${op.taken}/${op.fromGrant}/${until}/${unsettled} `;
    }
    case 'spend':
      return `${op.amount}/0/ `;
    case 'refund':
      return `${op.amount}/0/${timesOf(op)}/${op.granted}/${op.overrunId}/${encodeNumbers(numbersOfLots(op.credits))} `;
    case 'release':
    case 'renew':
      return `0/${op.holder}/ `;
    default:
      return '';
  }
}

function timesOf({ bucketTime, chargedAt, toppedOffAt }: ChargeTimes): string {
  return `${bucketTime}/${chargedAt}/${finite(toppedOffAt)}`;
}

function ownRecordValues(record: RecordEntry | JournalEntry): string {
  if ('retention' in record) return `0/${Number(record.isCorrection)}/${record.label} `;
  if (record.write === undefined) return '';
  const { ifVersion, ifExpiresAt = -1, version, expiresAt, text } = record.write;
  return `${version}/${ifVersion[0]}/${ifVersion[1]}/${ifExpiresAt}/${expiresAt}/${text} `;
}

function fieldsOf(op: Operation, now: number): string {
  switch (op.type) {
    case 'charge': {
      const { zeroFailsOn, hold } = op;
      const zeroFails = zeroFailsOn ? (zeroFailsOn === 'debt' ? ' failsOnDebt=1' : ' failsOnBlock=1') : '';
      return hold
        ? `${zeroFails} holdFor=${hold.until - now}${hold.isRepeat ? ' isRepeat=1' : ''}`
        : zeroFails;
    }
    case 'endHold':
      return field('orphaned', op.orphaned || undefined);
    case 'spend':
      return field('spentAt', op.spentAt || undefined);
    case 'restore':
      return list('credits', numbersOfLots(op.credits));
    case 'grant':
    case 'revoke':
      return field('expiresAt', op.expiresAt);
    case 'send':
      return op.isAll ? ' isAll=1' : '';
    case 'receive':
      return list('credits', op.sent && numbersOfLots(op.sent.expiring));
    case 'topOff':
      return field('rememberFor', op.rememberFor);
    case 'override':
      return list('override', op.override && [op.override.max, op.override.until]);
    case 'trim':
      return field('through', op.through);
    case 'lock':
      return field('lockedUntil', op.until) + field('need', op.need);
    case 'block':
      return field('blockedUntil', op.until);
    default:
      return '';
  }
}

function field(name: string, value: number | undefined): string {
  return value === undefined ? '' : ` ${name}=${finite(value)}`;
}

function list(name: string, values: readonly number[] | undefined): string {
  return values?.length ? ` ${name}=${encodeNumbers(values)}` : '';
}
