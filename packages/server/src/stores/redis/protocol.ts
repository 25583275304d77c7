import { type Batch, runBatch } from '../step/batch.ts';
import { maxText, overrideText } from '../step/format.ts';
import type { Step } from '../step/Step.ts';
import { overflowIndex } from '../step/transact.ts';
import type { Entry, Outcome } from '../step/types.ts';

// The script takes: KEYS = the lane, then the buckets; ARGV = the sequence number, the program, then the terms.
// A term is what to do to a bucket, and is shared by neighbouring entries that agree. The program has five
// characters for each entry: two base-64 digits for its key, two for its term, and ';' if it ends a step.
//
// It answers `sequence|writes|value|value|…` with the values as they were before the batch. Running the same
// arithmetic here gives every step's outcome, so the reply, and what the lane stores, stay small.

const DIGIT_ZERO = 48;
const ENDS_STEP = 59;
const CONTINUES = 43;
const TERMS_SEARCHED = 8;

/** The script's ARGV. */
export function encodeBatch(sequence: number, { steps, keyIndexes }: Batch): string[] {
  const args = [`${sequence}`, ''];
  const terms: { step: Step; entry: Entry }[] = [];
  const program: number[] = [];
  let next = 0;
  for (const step of steps) {
    let left = step.entries.length;
    for (const entry of step.entries) {
      let term = findTerm(terms, step, entry);
      if (term < 0) {
        term = terms.push({ step, entry }) - 1;
        args.push(termText(step, entry));
      }
      const key = keyIndexes[next++]!;
      program.push(DIGIT_ZERO + (key >> 6), DIGIT_ZERO + (key & 63));
      program.push(DIGIT_ZERO + (term >> 6), DIGIT_ZERO + (term & 63), --left === 0 ? ENDS_STEP : CONTINUES);
    }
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

function findTerm(terms: { step: Step; entry: Entry }[], step: Step, entry: Entry): number {
  for (let i = terms.length - 1; i >= 0 && i >= terms.length - TERMS_SEARCHED; i--) {
    const other = terms[i]!;
    if (
      other.entry.limits === entry.limits &&
      other.entry.amount === entry.amount &&
      other.step.now === step.now &&
      other.step.kind === step.kind &&
      other.entry.pool.dryRun === entry.pool.dryRun &&
      other.entry.wary === entry.wary &&
      !hasTail(other.entry) &&
      !hasTail(entry) &&
      other.entry.credit === entry.credit &&
      other.entry.chargedAt === entry.chargedAt
    ) {
      return i;
    }
  }
  return -1;
}

function hasTail({ overflow, text, override }: Entry): boolean {
  return overflow !== undefined || text !== undefined || override !== undefined;
}

/** Plans add a tail: the place in the step of the balance (from 1), the calendar's period, and a record or override. */
function termText(step: Step, entry: Entry): string {
  const { pool, limits, amount, credit, chargedAt, wary } = entry;
  const kind = step.kind !== 'charge' ? step.kind : pool.dryRun ? 'dryRun' : wary ? 'wary' : 'charge';
  const { algorithm, max, rechargeAmount, interval, calendar } = limits;
  const head = `${kind} ${step.now} ${amount} ${credit} ${chargedAt} ${algorithm} ${maxText(max)} ${rechargeAmount} ${interval}`;
  if (calendar === undefined && !hasTail(entry)) return head;
  const { start = 0, end = 0 } = calendar?.periodAt(step.now) ?? {};
  return `${head} ${overflowIndex(step, entry) + 1} ${start} ${end} ${entry.text ?? overrideText(entry.override)}`;
}

/** How long Redis remembers a lane's last answer. A call sent again after this is not recognised. */
export const LANE_TTL_MS = 600_000;
