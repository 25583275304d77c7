import { LETTERS } from '../../ledger/codec/letters.ts';
import { encodeNumbers, finite, numbersOfLots } from '../../ledger/codec/numbers.ts';
import { balanceIndex, isPlainCharge } from '../../ledger/effects.ts';
import { needsSlowest } from '../../ledger/lifetime.ts';
import { viewpointOf } from '../../ledger/transact.ts';
import type { Entry, Hold, Operation, Outcome, RecordEntry, Transaction } from '../../ledger/types.ts';
import { type Batch, runBatch } from '../step/batch.ts';

// The script takes: KEYS = the lane, then the values; ARGV = the sequence number, the program, then the terms.
// A term is what to do to a value, and is shared by the entries that agree. The program has five characters for each
// entry: two base-64 digits for its key, two for its term, and ';' if it ends a step.
//
// It answers `sequence|writes|value|value|…` with the values as they were before the batch. Running the same
// arithmetic here gives every step's outcome, so the reply, and what the lane stores, stay small.

const DIGIT_ZERO = 48;
const ENDS_STEP = 59;
const CONTINUES = 43;

/** How long Redis remembers a lane's last answer. A call sent again after this is not recognised. */
export const LANE_TTL_MS = 600_000;

/** The script's ARGV. */
export function encodeBatch(sequence: number, { steps, keyIndexes }: Batch): string[] {
  const args = [`${sequence}`, ''];
  const terms = new Map<string, number>();
  const program: number[] = [];
  /** The step before, and the terms of its entries. */
  let last: Transaction | undefined;
  const lastTerms: number[] = [];
  let next = 0;
  for (const step of steps) {
    const { entries, records } = step;
    const isSameShape = last !== undefined && hasSameShape(step, last);
    for (let i = 0, count = entries.length + records.length; i < count; i++) {
      const entry = entries[i];
      // Under load most entries are like the one before, whose term need not be written out again.
      if (!entry || !isSameShape || !hasSameTerm(entry, last!.entries[i]!)) {
        const text = entry ? entryTerm(step, entry) : recordTerm(step, records[i - entries.length]!);
        lastTerms[i] = terms.get(text) ?? args.length - 2;
        if (lastTerms[i] === args.length - 2) terms.set(text, args.push(text) - 3);
      }
      const [key, term] = [keyIndexes[next++]!, lastTerms[i]!];
      program.push(DIGIT_ZERO + (key >> 6), DIGIT_ZERO + (key & 63));
      program.push(
        DIGIT_ZERO + (term >> 6),
        DIGIT_ZERO + (term & 63),
        i === count - 1 ? ENDS_STEP : CONTINUES,
      );
    }
    last = step;
  }
  args[1] = String.fromCharCode(...program);
  return args;
}

/** The ARGV that asks whether a batch ran, and makes sure that it never will if it has not. */
export function encodeFence(sequence: number): string[] {
  return [`${sequence}`, ''];
}

/** Each step's result; undefined if a fence came first. Throws on a reply that the script cannot have given. */
export function decodeReply(reply: unknown, sequence: number, batch: Batch): (Outcome | Error)[] | undefined {
  const fields = String(reply).split('|');
  if (fields[0] === `${sequence}` && fields[1] === 'void') return undefined;
  if (fields[0] !== `${sequence}` || fields.length !== batch.keys.length + 2) {
    throw new Error(`Unexpected reply from Redis: ${String(reply).slice(0, 80)}`);
  }
  const { results, writeCount } = runBatch(
    batch,
    fields.slice(2).map((value) => value || null),
  );
  if (`${writeCount}` !== fields[1]) {
    throw new Error(`ERR The script made ${fields[1]} changes where ${writeCount} were expected.`);
  }
  return results;
}

function hasSameShape({ now, entries }: Transaction, other: Transaction): boolean {
  if (now !== other.now || entries.length !== other.entries.length) return false;
  for (let i = 0; i < entries.length; i++) if (entries[i]!.pool !== other.entries[i]!.pool) return false;
  return true;
}

function hasSameTerm({ op, limits, overflow }: Entry, other: Entry): boolean {
  if (limits !== other.limits || overflow !== other.overflow) return false;
  if (isPlainCharge(op)) return isPlainCharge(other.op) && op.amount === other.op.amount;
  return op === other.op || (isWithin(op, other.op) && isWithin(other.op, op));
}

function isWithin(op: Operation, other: Operation): boolean {
  for (const name in op) if (op[name as keyof Operation] !== other[name as keyof Operation]) return false;
  return true;
}

/** `<operation> <now> <amount> <kind> <max> <rechargeAmount> <interval>`, then ` <name>=<numbers>` for all that is rarer. */
function entryTerm({ now, entries }: Transaction, entry: Entry): string {
  const { op, limits, overflow } = entry;
  const { kind, max, rechargeAmount, interval, calendar, slowest } = limits;
  const amount = 'amount' in op ? op.amount : 0;
  let text = `${op.type} ${now} ${amount} ${LETTERS[kind]} ${finite(max)} ${rechargeAmount} ${interval}${fieldsOf(op)}`;
  if (calendar) {
    const { start, end, startDate, endDate } = calendar.periodAt(now);
    text += ` period=${start}/${end}/${startDate}/${endDate}/${calendar.days}`;
  }
  // From 1; or 0 if the balance is in another place.
  if (overflow)
    text += ` ${overflow.hasSamePayer ? 'ownBalance' : 'balance'}=${balanceIndex(entries, entry) + 1}`;
  if (entry.pool.dryRun) text += ' dryRun=1';
  if (slowest && needsSlowest(kind, viewpointOf(op)))
    text += ` slowestAmount=${slowest.rechargeAmount} slowestInterval=${slowest.interval}`;
  return text;
}

function fieldsOf(op: Operation): string {
  switch (op.type) {
    case 'charge': {
      const zeroFails = op.zeroFailsOn
        ? op.zeroFailsOn === 'debt'
          ? ' failsOnDebt=1'
          : ' failsOnBlock=1'
        : '';
      return zeroFails + field('holder', op.holder) + field('heldUntil', op.heldUntil);
    }
    case 'spend':
      return (
        field('spentAt', op.spentAt || undefined) +
        (op.stopsAtZero ? ' stopsAtZero=1' : '') +
        holdField(op.endsHold)
      );
    case 'refund': {
      const charge = list('charge', [op.ticket, op.chargedAt, op.granted, op.overrunId]);
      return charge + list('credits', numbersOfLots(op.credits)) + holdField(op.endsHold);
    }
    case 'restore':
      return list('credits', numbersOfLots(op.credits)) + holdField(op.endsHold);
    case 'release':
    case 'renew':
      return field('holder', op.holder);
    case 'grant':
      return field('expiresAt', op.expiresAt) + list('alertBelow', op.alertBelow);
    case 'revoke':
      return field('expiresAt', op.expiresAt);
    case 'topOff':
      return field('rememberFor', op.rememberFor);
    case 'override':
      return list('override', op.override && [op.override.max, op.override.until]);
    case 'block':
      return field('blockedUntil', op.until);
    case 'read':
    case 'collect':
      return '';
  }
}

function field(name: string, value: number | undefined): string {
  return value === undefined ? '' : ` ${name}=${finite(value)}`;
}

function list(name: string, values: readonly number[] | undefined): string {
  return values?.length ? ` ${name}=${encodeNumbers(values)}` : '';
}

function holdField(hold: Hold | undefined): string {
  return list('endsHold', hold && [hold.amount, hold.credits, hold.until]);
}

function recordTerm({ now }: Transaction, { write }: RecordEntry): string {
  if (write === undefined) return `record ${now}`;
  const { ifVersion, ifExpiresAt = -1, version, expiresAt, text } = write;
  return `record ${now} ${ifVersion[0]} ${ifVersion[1]} ${ifExpiresAt} ${version} ${expiresAt} ${text}`;
}
