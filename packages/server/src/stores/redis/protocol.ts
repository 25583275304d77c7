import { encodeNumbers, finite, numbersOfLots } from '../../ledger/codec/numbers.ts';
import { RECORD_LETTER } from '../../ledger/codec/value.ts';
import { kindOf } from '../../ledger/kinds/kindOf.ts';
import { needsSlowest } from '../../ledger/lifetime.ts';
import type { Lot } from '../../ledger/lots.ts';
import { balanceIndex } from '../../ledger/operations.ts';
import type {
  ChargeTimes,
  Entry,
  JournalEntry,
  Operation,
  RecordWrite,
  Transaction,
} from '../../ledger/types.ts';
import type { Batch } from '../step/batch.ts';
import { Distinct } from '../step/Distinct.ts';
import type { Guess } from './guess.ts';

// The script takes: KEYS = the lane, then the values; ARGV = the sequence number, the program, the terms, and the steps'
// own texts, last step first. A term is what to do to a value, and is shared by the entries that agree. The program has
// five characters for each entry: two base-64 digits for its key, two for its term, and whether it ends a step.
//
// A step's own text has what differs from job to job, such as a hold's id: `<amount>/<id>/<rest> ` for each entry whose
// term says `*`. If the step has been guessed, `|<expected>|<new>|<time to live>` follows for each entry, and a last `|`.
// `reply.ts` reads the answer.

const DIGIT_ZERO = 48;
const [CONTINUES, ENDS_STEP, ENDS_WITH_TEXT] = [43, 59, 33];

/** How long Redis remembers a lane's last answer. A call sent again after this is not recognised. */
export const LANE_TTL_MS = 600_000;

/** The script's ARGV. */
export function encodeBatch(
  sequence: number,
  { steps, keyIndexes }: Batch,
  guess: Guess | undefined,
): string[] {
  const terms = new Distinct();
  const program: number[] = [];
  const ownTexts: string[] = [];
  /** The step before, and the terms of its entries. */
  let last: Transaction | undefined;
  const lastTerms: number[] = [];
  let next = 0;
  for (let place = 0; place < steps.length; place++) {
    const step = steps[place]!;
    const { entries, records, now } = step;
    const isSameShape = last !== undefined && hasSameShape(step, last);
    let [own, guessed] = ['', ''];
    for (let i = 0, count = step.addresses.length; i < count; i++) {
      const entry = entries[i];
      const record = entry ? undefined : records[i - entries.length];
      const journal = entry || record ? undefined : (step.addresses[i] as JournalEntry);
      if (entry) own += ownValuesOf(entry.op);
      else
        own += journal ? `0/${Number(journal.isCorrection)}/${journal.label} ` : recordValues(record!.write);
      // Under load most entries are like the one before, whose term need not be written out again.
      if (!entry || !isSameShape || !hasSameTerm(entry, last!.entries[i]!, now)) {
        const text = entry
          ? entryTerm(step, entry)
          : journal
            ? journalTerm(step, journal)
            : `record ${now} ${record!.write ? '*' : 0} ${RECORD_LETTER} 0 0 0`;
        lastTerms[i] = terms.indexOf(text);
      }
      const key = keyIndexes[next++]!;
      const term = lastTerms[i]!;
      if (guess?.outcomes[place]) guessed += guessText(guess, key, now);
      program.push(DIGIT_ZERO + (key >> 6), DIGIT_ZERO + (key & 63));
      program.push(DIGIT_ZERO + (term >> 6), DIGIT_ZERO + (term & 63), CONTINUES);
    }
    if (guessed !== '') own += `${guessed}|`;
    if (own !== '') ownTexts.push(own);
    program[program.length - 1] = own === '' ? ENDS_STEP : ENDS_WITH_TEXT;
    last = step;
  }
  return [`${sequence}`, String.fromCharCode(...program), ...terms.texts, ...ownTexts.reverse()];
}

function guessText({ expected, writes }: Guess, key: number, now: number): string {
  const write = writes[key];
  const ttl = write?.expiresAt ? Math.floor(write.expiresAt - now) : '';
  return `|${expected[key] ?? ''}|${write?.value ?? ''}|${ttl}`;
}

/** The ARGV that asks whether a batch ran, and makes sure that it never will if it has not. */
export function encodeFence(sequence: number): string[] {
  return [`${sequence}`, ''];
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
  let text = `${op.type} ${now} ${amountOf(op)} ${kindOf(limits).letter} ${finite(max)} ${rechargeAmount} ${interval}${fieldsOf(op, now)}`;
  if (calendar) {
    const { start, end, startDate, endDate } = calendar.periodAt(now);
    text += ` period=${start}/${end}/${startDate}/${endDate}/${calendar.days}`;
    if (calendar.every > 1) text += ' isMultiple=1';
  }
  // From 1; or 0 if the balance is in another place.
  if (overflow)
    text += ` ${overflow.hasSamePayer ? 'ownBalance' : 'balance'}=${balanceIndex(entries, entry) + 1}`;
  if (entry.pool.dryRun) text += ' dryRun=1';
  if (slowest && needsSlowest(limits, op))
    text += ` slowestAmount=${slowest.rechargeAmount} slowestInterval=${slowest.interval}`;
  return text;
}

/** `of` is its balance's place in the step, from 1. */
function journalTerm({ now, entries }: Transaction, journal: JournalEntry): string {
  const of = entries.findIndex((entry) => entry.journal === journal) + 1;
  return `journal ${now} * ${RECORD_LETTER} 0 0 0 of=${of} retention=${journal.retention}`;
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

function recordValues(write: RecordWrite | undefined): string {
  if (write === undefined) return '';
  const { ifVersion, ifExpiresAt = -1, version, expiresAt, text } = write;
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
      return field('orphaned', op.orphaned || undefined) + (op.onlyIfOpen ? ' onlyIfOpen=1' : '');
    case 'spend':
      return field('spentAt', op.spentAt || undefined) + paidHoldField(op.paidHold);
    case 'refund':
      return paidHoldField(op.paidHold);
    case 'restore':
      return list('credits', numbersOfLots(op.credits)) + paidHoldField(op.paidHold);
    case 'grant':
    case 'revoke':
      return field('expiresAt', op.expiresAt) + list('alertBelow', op.alertBelow);
    case 'send':
      return (op.isAll ? ' isAll=1' : '') + list('alertBelow', op.alertBelow);
    case 'receive':
      return list('credits', op.sent && numbersOfLots(op.sent.expiring)) + list('alertBelow', op.alertBelow);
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

function paidHoldField(hold: Lot | undefined): string {
  return list('paidHold', hold && [hold.amount, hold.until]);
}
